import { faultOf } from '../p2p/disconnect.ts'
import type { Peer } from '../p2p/types.ts'
import type { Offer, RemoteServer } from '../protocols/les/remote-server.ts'
import { Bell } from '../runtime/bell.ts'
import type { Environment } from '../runtime/environment.ts'
import { codeOf, KeelsonError, messageOf } from '../runtime/errors.ts'
import type { Counter } from '../runtime/metrics.ts'
import { MINUTE_MS, SECOND_MS } from '../runtime/units.ts'
import { type FullNode, type LightPeers, onePerPeer } from './peers.ts'
import { Standing } from './standing.ts'

/** Something to be fetched and proven. Each back end gives undefined for a peer that cannot serve it. */
export interface Request<Reply, Proven> {
  /** Requests with one key are the same, and are merged. */
  readonly key: string
  /** For people, as in "the body of block 7". */
  readonly what: string
  /** A peer that lacks one request's subject lacks that of others too. By default the key. */
  readonly subject?: string | undefined
  /** Asking a peer again is no use. */
  readonly once?: boolean | undefined
  overLes(server: RemoteServer): Offer<Reply> | undefined
  overEth?(node: FullNode): Offer<Reply> | undefined
  /** Undefined if the peer does not have it. Throws a `PeerFault` or a `DecodeError` if the reply is false. */
  check(reply: Reply): Proven | undefined | Promise<Proven | undefined>
}

export const UNPROVEN = 'UNPROVEN'

export function unproven(what: string, why: string): KeelsonError {
  return new KeelsonError(UNPROVEN, `cannot prove ${what}: ${why}`)
}

const REPLY_TIMEOUT_MS = 10 * SECOND_MS
/** How long to wait for a peer that can serve, when none is being asked: one may join, or catch up. */
const PATIENCE_MS = 3 * SECOND_MS
const DEADLINE_MS = MINUTE_MS
const LOOK_MS = 50
const MAX_PEERS_AT_ONCE = 3
/** geth drops a client that keeps asking for what it lacks. */
const MAX_ASKS_A_PEER = 4
const MAX_RETRIEVALS = 4096

interface Candidate<Reply> {
  readonly standing: Standing
  readonly offer: Offer<Reply>
}

/** One request on its way. */
interface Retrieval<Reply, Proven> {
  readonly request: Request<Reply, Proven>
  readonly subject: string
  readonly bell: Bell
  readonly asks: Map<Standing, number>
  readonly asking: Set<Standing>
  nextAskMs: number
  /** What went wrong last. */
  why: string | undefined
  proven: Proven | undefined
}

/** Gets each request answered by whichever peer can do so soonest, and drops peers that lie or stay silent. */
export class Retriever {
  private readonly peers: LightPeers
  private readonly env: Environment
  private readonly signal: AbortSignal
  private readonly outcomes: Counter
  /** By the connection's signal, which its protocols share. */
  private readonly standings = new WeakMap<AbortSignal, Standing>()
  private readonly running = new Map<string, Promise<unknown>>()

  constructor(peers: LightPeers, env: Environment, signal: AbortSignal) {
    this.peers = peers
    this.env = env
    this.signal = signal
    const help = 'Requests that a light client sent, by how they ended'
    this.outcomes = env.metrics.counter({ name: 'light_requests_total', help, labels: ['outcome'] })
  }

  /** Rejects with `UNPROVEN`, which says why, or `BUSY`. */
  async retrieve<Reply, Proven>(request: Request<Reply, Proven>): Promise<Proven> {
    const same = this.running.get(request.key)
    if (same) return same as Promise<Proven>
    if (this.running.size >= MAX_RETRIEVALS) throw new KeelsonError('BUSY', 'too many reads wait for peers')
    const proving = this.run(request).finally(() => this.running.delete(request.key))
    this.running.set(request.key, proving)
    return proving
  }

  private async run<Reply, Proven>(request: Request<Reply, Proven>): Promise<Proven> {
    const { clock } = this.env
    const startMs = clock.monotonic()
    const retrieval: Retrieval<Reply, Proven> = {
      request,
      subject: request.subject ?? request.key,
      bell: new Bell(),
      asks: new Map(),
      asking: new Set(),
      nextAskMs: startMs,
      why: undefined,
      proven: undefined,
    }
    const { asking, bell, subject } = retrieval
    while (retrieval.proven === undefined) {
      const nowMs = clock.monotonic()
      if (nowMs - startMs >= DEADLINE_MS) throw unproven(request.what, retrieval.why ?? 'peers are too slow')
      if (nowMs >= retrieval.nextAskMs && asking.size < MAX_PEERS_AT_ONCE) {
        const able = this.candidates(retrieval).filter(({ standing }) => !standing.isResting(subject, nowMs))
        const best = able.find(({ standing, offer }) => standing.hasRoomFor(offer))
        if (best) void this.ask(retrieval, best)
        const isHopeless = nowMs - startMs >= PATIENCE_MS || (request.once && retrieval.asks.size > 0)
        if (able.length + asking.size === 0 && isHopeless) throw unproven(request.what, retrieval.why ?? this.whyNone())
      }
      const timer = clock.after(Math.max(LOOK_MS, retrieval.nextAskMs - nowMs), () => bell.ring())
      await bell.wait(this.signal).finally(() => timer.cancel())
    }
    return retrieval.proven
  }

  private whyNone(): string {
    const count = this.peers.servers().length + this.peers.fullNodes().length
    return count === 0 ? 'there are no peers' : 'no peer serves it'
  }

  /** Soonest first, but that those who lacked the subject come last. */
  private candidates<Reply>({ request, subject, asks, asking }: Retrieval<Reply, unknown>): Candidate<Reply>[] {
    const candidate = (peer: Peer, offer: Offer<Reply> | undefined): Candidate<Reply> | undefined => {
      const standing = this.standings.get(peer.signal) ?? new Standing(peer)
      this.standings.set(peer.signal, standing)
      return offer && { standing, offer }
    }
    const rank = ({ standing, offer }: Candidate<Reply>): number =>
      standing.expectedMs(offer) + (standing.lacked(subject) ? DEADLINE_MS : 0)
    const maxAsks = request.once ? 1 : MAX_ASKS_A_PEER
    return onePerPeer(
      this.peers,
      (server) => candidate(server.peer, request.overLes(server)),
      (node) => candidate(node.eth, request.overEth?.(node)),
    )
      .filter(({ standing }) => !asking.has(standing) && (asks.get(standing) ?? 0) < maxAsks)
      .sort((a, b) => rank(a) - rank(b))
  }

  /** It goes on after another peer has answered, so that this one's silence or lie still counts against it. */
  private async ask<Reply, Proven>(retrieval: Retrieval<Reply, Proven>, candidate: Candidate<Reply>): Promise<void> {
    const { clock } = this.env
    const { request, subject, asks, asking } = retrieval
    const { standing, offer } = candidate
    asks.set(standing, (asks.get(standing) ?? 0) + 1)
    asking.add(standing)
    retrieval.nextAskMs = clock.monotonic() + Math.min(standing.lateMs(offer), PATIENCE_MS)
    try {
      const proven = await request.check(await this.exchange(candidate))
      standing.noteHolding(subject, proven !== undefined, clock.monotonic())
      this.outcomes.add(1, { outcome: proven === undefined ? 'unavailable' : 'proven' })
      retrieval.why = 'no peer has it'
      retrieval.proven ??= proven
    } catch (error) {
      const fault = faultOf(error)
      if (fault) standing.peer.penalise(fault.penalty, fault.message)
      else if (codeOf(error) === 'TIMEOUT') standing.timedOut()
      this.outcomes.add(1, { outcome: fault ? 'false' : 'failed' })
      retrieval.why = fault ? `a peer was dropped, because ${fault.message}` : messageOf(error)
    }
    asking.delete(standing)
    retrieval.nextAskMs = 0
    retrieval.bell.ring()
  }

  private async exchange<Reply>({ standing, offer }: Candidate<Reply>): Promise<Reply> {
    const { clock } = this.env
    const startMs = clock.monotonic()
    const lateMs = standing.lateMs(offer)
    const timer = clock.after(lateMs, () => standing.stillSilent(lateMs))
    try {
      const reply = await standing.carrying(offer, offer.send({ timeoutMs: REPLY_TIMEOUT_MS, signal: this.signal }))
      standing.answered(clock.monotonic() - startMs)
      return reply
    } finally {
      timer.cancel()
    }
  }
}
