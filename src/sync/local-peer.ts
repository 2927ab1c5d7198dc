// A peer with no network: the real protocols on both ends of a queue, with the far end serving another chain.
import type { JobContext, JobRunner } from '../chain/jobs.ts'
import type { Channel, Message, Network, Peer, ProtocolSession, Subprotocol } from '../p2p/types.ts'
import { keyOf } from '../primitives/bytes.ts'
import { generatePrivateKey, publicKeyOf } from '../primitives/secp256k1.ts'
import { createEth } from '../protocols/eth/eth.ts'
import { createSnap } from '../protocols/snap/snap.ts'
import { sleep } from '../runtime/clock.ts'
import type { Environment } from '../runtime/environment.ts'
import { expectDefined, KeelsonError } from '../runtime/errors.ts'
import { Feed } from '../runtime/feed.ts'
import { silentLog } from '../runtime/log.ts'
import { TaskGroup } from '../runtime/tasks.ts'
import { Condition } from './condition.ts'

/** Takes the place of the peer pool, for protocols that are to meet one local peer. */
export class LocalNetwork implements Pick<Network, 'register'> {
  readonly protocols = new Map<string, Subprotocol>()

  register(protocol: Subprotocol): () => void {
    this.protocols.set(protocol.name, protocol)
    return () => void this.protocols.delete(protocol.name)
  }
}

/** Unbounded, but it holds only requests and their replies, and the scheduler bounds those. */
class Inbox {
  private readonly messages: Message[] = []
  private readonly arrived = new Condition()

  put(message: Message): void {
    this.messages.push(message)
    this.arrived.notify()
  }

  async take(signal: AbortSignal): Promise<Message> {
    await this.arrived.until(() => this.messages.length > 0, signal)
    return this.messages.shift() as Message
  }
}

export interface LocalPeer {
  /** Aborts, with the reason, when either end drops the other or fails. */
  readonly signal: AbortSignal
  close(): Promise<void>
}

/** Connects the protocols of `ours` to a peer that serves `source` over eth and snap. */
export function connectLocalPeer(
  ours: LocalNetwork,
  source: JobContext,
  networkId: bigint,
  env: Environment,
): LocalPeer {
  const { clock } = env
  const theirs = new LocalNetwork()
  const jobs: JobRunner = { run: async (job, input) => job.run(input, source) }
  createEth({ network: theirs, chain: source.chain, updates: new Feed(), networkId }, { ...env, log: silentLog })
  createSnap({ network: theirs, jobs, clock })

  const parted = new AbortController()
  const part = (why: string): void => parted.abort(new KeelsonError('PEER_LEFT', why))
  const tasks = new TaskGroup(clock, (_, error) => parted.abort(error))
  const publicKey = publicKeyOf(generatePrivateKey(env.random))
  const peer: Peer = {
    id: keyOf(publicKey).slice(0, 64),
    publicKey,
    name: 'local',
    remote: { ip: '127.0.0.1', port: 0 },
    inbound: false,
    signal: parted.signal,
    disconnect: (reason = 'requested') => part(reason),
    penalise: (_, why) => part(why),
  }

  async function run(protocol: Subprotocol, version: number, incoming: Inbox, outgoing: Inbox): Promise<void> {
    const channel: Channel = {
      peer,
      version,
      send: async (code, payload) => outgoing.put({ code, payload }),
      receive: () => incoming.take(parted.signal),
    }
    const session: ProtocolSession = await protocol.open(channel)
    try {
      // The pause lets timers and signals in, as a socket would.
      for (; ; await sleep(clock, 0, tasks.signal)) await session.message(await channel.receive())
    } finally {
      session.closed?.()
    }
  }

  for (const [name, far] of theirs.protocols) {
    const near = ours.protocols.get(name)
    if (!near) continue
    const offered = near.versions().map(({ version }) => version)
    const shared = far.versions().flatMap(({ version }) => (offered.includes(version) ? version : []))
    const version = expectDefined(shared.sort((a, b) => b - a)[0], `a shared version of ${name}`)
    const [here, there] = [new Inbox(), new Inbox()]
    tasks.spawn(`our ${name}`, () => run(near, version, here, there))
    tasks.spawn(`its ${name}`, () => run(far, version, there, here))
  }
  return {
    signal: parted.signal,
    close() {
      part('it was closed')
      return tasks.stop()
    },
  }
}
