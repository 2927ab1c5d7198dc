import type { ChainReader } from '../../src/chain/types.ts'
import { createNetwork } from '../../src/p2p/network.ts'
import type { Transport } from '../../src/p2p/types.ts'
import { generatePrivateKey } from '../../src/primitives/secp256k1.ts'
import type { Eth } from '../../src/protocols/eth/types.ts'
import { createLesClient } from '../../src/protocols/les/client.ts'
import type { Offer, RemoteServer } from '../../src/protocols/les/remote-server.ts'
import { identityOf } from '../../src/protocols/les/status.ts'
import type { Environment } from '../../src/runtime/environment.ts'
import { HOUR_MS } from '../../src/runtime/units.ts'

export interface Target {
  readonly enode: string
  readonly chain: ChainReader
  readonly parts: { readonly eth: Eth }
}

export interface GreedyClient {
  /** Undefined until it is connected, and after it has been dropped. */
  server(): RemoteServer | undefined
  answered: number
  /** Keeps this many requests going, as fast as flow control allows, until it is stopped or dropped. */
  flood(request: (server: RemoteServer) => Offer<unknown>, atOnce: number): void
  stop(): Promise<void>
}

/** A LES client with no chain of its own, which is cheap enough to start by the dozen. */
export async function startGreedyClient(target: Target, transport: Transport, env: Environment): Promise<GreedyClient> {
  const { enode, chain, parts } = target
  const privateKey = generatePrivateKey(env.random)
  const network = createNetwork({ privateKey, transport, name: 'greedy', staticPeers: [enode] }, env)
  const les = createLesClient({ network, chain, identity: identityOf(parts.eth, chain), clock: env.clock })
  await network.start()
  const client: GreedyClient = {
    server: () => les.servers()[0],
    answered: 0,
    flood(request, atOnce) {
      const server = client.server()
      async function keepAsking(): Promise<void> {
        while (server && !server.peer.signal.aborted) {
          await request(server)
            .send({ timeoutMs: HOUR_MS })
            .then(
              () => client.answered++,
              () => {},
            )
        }
      }
      for (let started = 0; started < atOnce; started++) void keepAsking()
    },
    stop: () => network.stop(),
  }
  return client
}
