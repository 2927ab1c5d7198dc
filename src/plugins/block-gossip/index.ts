import { BlockArrived } from '../../plugin/events.ts'
import { definePlugin } from '../../plugin/plugin.ts'
import { reportStalls } from '../../plugin/stalls.ts'
import { BlockPublisher } from './service.ts'

export default definePlugin({
  name: 'block-gossip',
  description: 'Imports and relays the blocks that peers send, on Ethash and Clique chains',
  flags: {
    'fetcher.disable': { type: 'boolean', description: "Take peers' blocks through the downloader only" },
  },
  startWhen: { settings: ({ syncmode }) => syncmode !== 'light' },
  async start(context) {
    const { BlockGossip } = await import('../../gossip/block-gossip.ts')
    const { eth, writer, jobs, sync, services } = context.node
    const fetcher = !context.settings['fetcher.disable']
    const gossip = new BlockGossip(
      { eth, chain: context.chain, writer, jobs, fetcher, startDownloader: (peer) => sync.poke(peer) },
      context,
    )
    context.onStop(() => gossip.stop())
    gossip.arrivals.subscribe((arrival) => context.bus.emit(BlockArrived, arrival))
    reportStalls(context, (pace) => gossip.setbacks.stalls(pace, eth.peers()))
    services.offer(BlockPublisher, { publish: (rawBlock) => gossip.publish(rawBlock) })
  },
})
