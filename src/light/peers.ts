import type { Eth, EthPeer } from '../protocols/eth/types.ts'
import type { LesClient } from '../protocols/les/client.ts'
import type { RemoteServer } from '../protocols/les/remote-server.ts'
import type { Snap, SnapPeer } from '../protocols/snap/types.ts'

export interface FullNode {
  readonly eth: EthPeer
  readonly snap: SnapPeer | undefined
}

/** The two back ends. One peer may be in both lists. */
export interface LightPeers {
  servers(): RemoteServer[]
  fullNodes(): FullNode[]
}

export function lightPeers(les: LesClient, eth: Eth, snap: Snap): LightPeers {
  return { servers: les.servers, fullNodes: () => eth.peers().map((peer) => ({ eth: peer, snap: snap.of(peer) })) }
}

/** One entry for each peer that has any: its LES one if it has both, so that flow control is not gone around. */
export function onePerPeer<T>(
  peers: LightPeers,
  overLes: (server: RemoteServer) => T | undefined,
  overEth: (node: FullNode) => T | undefined,
): T[] {
  const found = new Map(peers.servers().map((server) => [server.peer.id, overLes(server)]))
  for (const node of peers.fullNodes()) found.set(node.eth.id, found.get(node.eth.id) ?? overEth(node))
  return [...found.values()].filter((entry) => entry !== undefined)
}
