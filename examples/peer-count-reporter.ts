import { definePlugin, PeerJoined, PeerLeft } from 'keelson/plugin'

export default definePlugin({
  name: 'peer-count-reporter',
  flags: {
    'report-peer-count': { type: 'boolean', description: 'Log the number of peers whenever it changes' },
  },
  startWhen: { flag: 'report-peer-count' },
  async start({ bus, log, rpc }) {
    const report = ({ peerCount }: { peerCount: number }) => log.info('Peer count', { peers: peerCount })
    bus.on(PeerJoined, report)
    bus.on(PeerLeft, report)
    report({ peerCount: Number(await rpc.call('net_peerCount')) })
  },
})
