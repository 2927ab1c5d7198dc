import type { ChainReader } from '../../chain/types.ts'
import type { Channel, Network, ProtocolSession } from '../../p2p/types.ts'
import { toHex } from '../../primitives/bytes.ts'
import type { Clock } from '../../runtime/clock.ts'
import { Feed, type Subscribable } from '../../runtime/feed.ts'
import { RemoteServer } from './remote-server.ts'
import { AnnounceType, type ChainIdentity, exchangeStatus } from './status.ts'
import { LES_VERSIONS } from './versions.ts'

export interface LesClientOptions {
  readonly network: Pick<Network, 'register'>
  readonly chain: Pick<ChainReader, 'config' | 'genesis'>
  readonly identity: ChainIdentity
  readonly clock: Clock
}

export interface LesClient {
  servers(): RemoteServer[]
  /** A server has joined, or announced a head. */
  readonly heads: Subscribable<RemoteServer>
}

/** Registers les on the network, as a client. */
export function createLesClient({ network, chain, identity, clock }: LesClientOptions): LesClient {
  const servers = new Set<RemoteServer>()
  const heads = new Feed<RemoteServer>()
  const { number, hash, difficulty } = chain.genesis

  async function open(channel: Channel): Promise<ProtocolSession> {
    // A client serves nothing, so it claims no more than the genesis.
    const ours = { number, hash, totalDifficulty: difficulty }
    const status = await exchangeStatus(channel, identity, ours, { announceType: AnnounceType.signed })
    const server = new RemoteServer(channel, status, chain.config, clock)
    servers.add(server)
    heads.emit(server)
    return {
      message(message) {
        if (server.receive(message)) heads.emit(server)
      },
      info: () => ({ version: server.version, head: toHex(server.head.hash) }),
      closed: () => void servers.delete(server),
    }
  }

  network.register({ name: 'les', versions: () => LES_VERSIONS, open })
  return { servers: () => [...servers], heads }
}
