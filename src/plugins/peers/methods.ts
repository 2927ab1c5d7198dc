import { formatEndpoint } from '../../p2p/address.ts'
import type { Peer, PluginContext } from '../../plugin/index.ts'
import { toExactJson } from '../../primitives/exact-json.ts'
import { JsonText } from '../../rpc/json-text.ts'
import { asString, readParams } from '../../rpc/params.ts'
import { asEnodeUrl } from './lists.ts'

export function addPeerMethods({ rpc, node: { network, eth, sync } }: PluginContext): void {
  const changes = {
    admin_addPeer: network.addStatic,
    admin_removePeer: network.removeStatic,
    admin_addTrustedPeer: network.addTrusted,
    admin_removeTrustedPeer: network.removeTrusted,
  }
  for (const [method, change] of Object.entries(changes)) {
    rpc.add(method, (params) => {
      const [url] = readParams(params, asString)
      change(asEnodeUrl(url))
      return true
    })
  }

  rpc.add('admin_peers', () => {
    const rates = new Map(eth.peers().map((peer) => [peer.id, sync.ratesOf(peer)]))
    const peers = network.peerInfos().map((info) => ({ ...info, rates: rates.get(info.id) ?? {} }))
    return new JsonText(toExactJson(peers.sort((a, b) => (a.id < b.id ? -1 : 1))))
  })

  const listeners = new Set<(event: object) => void>()
  function announce(type: 'add' | 'drop', { id, remote }: Peer, details: object = {}): void {
    for (const notify of listeners) notify({ type, peer: id, ...details, remote: formatEndpoint(remote) })
  }
  network.joined.subscribe((peer) => announce('add', peer))
  network.left.subscribe(({ peer, reason }) => announce('drop', peer, { error: reason }))
  rpc.addSubscription('admin', 'peerEvents', (_, { notify, signal }) => {
    listeners.add(notify)
    signal.addEventListener('abort', () => listeners.delete(notify), { once: true })
  })
}
