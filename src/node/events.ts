import type { Peer } from '../p2p/types.ts'
import type { Bus } from '../plugin/bus.ts'
import * as events from '../plugin/events.ts'
import type { NodeAccess } from '../plugin/node-access.ts'
import { idOf } from '../primitives/header.ts'

/** Repeats on the bus what the core's parts report to each other. They may give a whole header for a block's ID. */
export function publishCoreEvents(
  { writer, network, sync }: Pick<NodeAccess, 'writer' | 'network' | 'sync'>,
  bus: Bus,
) {
  const about = ({ id, name }: Peer): events.PeerEvent => ({ id, name, peerCount: network.peerCount })
  network.joined.subscribe((peer) => bus.emit(events.PeerJoined, about(peer)))
  network.left.subscribe(({ peer, reason }) => bus.emit(events.PeerLeft, { ...about(peer), reason }))

  writer.imports.subscribe((block) => bus.emit(events.BlockImported, idOf(block)))
  writer.updates.subscribe(({ reverted, applied, head }) => {
    if (reverted.length > 0) {
      bus.emit(events.Reorg, { reverted: reverted.map(idOf), applied: applied.map(idOf), head: idOf(head) })
    }
    bus.emit(events.NewHead, idOf(head))
  })

  sync.events.subscribe((event) => {
    if (event.kind === 'done') bus.emit(events.SyncDone, { head: idOf(event.head) })
    else if (event.kind === 'failed') bus.emit(events.SyncFailed, { code: event.code, message: event.message })
    else bus.emit(event.kind === 'started' ? events.SyncStarted : events.SyncProgressed, event.progress)
  })
}
