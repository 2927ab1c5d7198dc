import { isIP } from 'node:net'
import { sleep, type Timer } from '../runtime/clock.ts'
import { type Deferred, deferred } from '../runtime/deferred.ts'
import type { Environment } from '../runtime/environment.ts'
import { messageOf } from '../runtime/errors.ts'
import type { Unsubscribe } from '../runtime/feed.ts'
import { LruCache } from '../runtime/lru.ts'
import type { TaskGroup } from '../runtime/tasks.ts'
import { MINUTE_MS, SECOND_MS } from '../runtime/units.ts'
import { isLocalAddress } from './address.ts'
import { nodeIdOf } from './enode.ts'
import type { CandidateSource, Enode, NodeId } from './types.ts'

/** Most dials to strangers fail, so two run for each free slot, up to this many. */
const MAX_DIALS = 32
const LOCAL_BACK_OFF_MS = SECOND_MS
/** geth refuses a second attempt from a public address within 30 s. */
const PUBLIC_BACK_OFF_MS = 35 * SECOND_MS
const MAX_STATIC_BACK_OFF_MS = 35 * SECOND_MS
const MAX_BACK_OFF_MS = 15 * MINUTE_MS
/** Keeps two nodes that dial each other from colliding again. */
const JITTER = 0.25
const MAX_BACK_OFF_RECORDS = 8192
/** Keeps a source that offers only unusable nodes from spinning. */
const SKIPPED_CANDIDATE_PAUSE_MS = 50
const FAILED_SOURCE_PAUSE_MS = 5 * SECOND_MS

/** What the dialer needs of the peer pool. */
export interface DialTarget {
  /** False for ourselves, and for a node that is connected or barred. */
  wants(id: NodeId): boolean
  freeOutboundSlots(): number
  /** Resolves, once the handshake is over, to whether the node joined. */
  connect(node: Enode): Promise<boolean>
}

/** Decides whom to dial and when: static peers always, then the good peers of the last run, then discovered ones. */
export class Dialer {
  readonly statics = new Map<NodeId, Enode>()
  readonly seeds = new Map<NodeId, Enode>()
  private readonly sources = new Set<CandidateSource>()
  private readonly dialing = new Set<NodeId>()
  private readonly backOffs = new LruCache<NodeId, { failures: number; untilMs: number }>(MAX_BACK_OFF_RECORDS)
  private readonly pool: DialTarget
  private readonly tasks: TaskGroup
  private readonly env: Environment
  private changed: Deferred<void> = deferred()
  private timer: Timer | undefined
  private started = false

  constructor(pool: DialTarget, tasks: TaskGroup, env: Environment) {
    this.pool = pool
    this.tasks = tasks
    this.env = env
    tasks.signal.addEventListener('abort', () => this.changed.resolve())
  }

  get hasSources(): boolean {
    return this.sources.size > 0
  }

  diagnoseSources(): string | undefined {
    return [...this.sources].map((source) => source.diagnose?.()).find(Boolean)
  }

  start(seeds: readonly Enode[]): void {
    for (const node of seeds) this.seeds.set(nodeIdOf(node.publicKey), node)
    this.started = true
    this.schedule()
  }

  addStatic(node: Enode): void {
    const id = nodeIdOf(node.publicKey)
    this.statics.set(id, node)
    this.backOffs.delete(id)
    this.schedule()
  }

  addSource(source: CandidateSource): Unsubscribe {
    const removed = new AbortController()
    this.sources.add(source)
    this.tasks.spawn('dial candidates', (stopped) => this.drain(source, AbortSignal.any([stopped, removed.signal])))
    return () => {
      this.sources.delete(source)
      removed.abort()
    }
  }

  /** Holds off the next dial to a node, for longer after each connection that failed or did not last. */
  backOff(id: NodeId, host: string, lasted: boolean): void {
    const failures = lasted ? 0 : (this.backOffs.get(id)?.failures ?? 0)
    const firstMs = !isIP(host) || isLocalAddress(host) ? LOCAL_BACK_OFF_MS : PUBLIC_BACK_OFF_MS
    const delayMs = Math.min(firstMs * 2 ** failures, this.statics.has(id) ? MAX_STATIC_BACK_OFF_MS : MAX_BACK_OFF_MS)
    const untilMs = this.env.clock.monotonic() + delayMs * (1 + JITTER * this.env.random.float())
    this.backOffs.set(id, { failures: failures + 1, untilMs })
  }

  /** Starts every dial that is due. Call it when a slot may have come free. */
  schedule(): void {
    if (!this.started || this.tasks.signal.aborted) return
    let nextMs = Number.POSITIVE_INFINITY
    for (const [id, node] of [...this.statics, ...this.seeds]) {
      if (!this.isDialable(id) || !(this.statics.has(id) || this.hasRoom())) continue
      const waitMs = this.waitMs(id)
      if (waitMs > 0) nextMs = Math.min(nextMs, waitMs)
      else this.dial(id, node)
    }
    this.timer?.cancel()
    if (Number.isFinite(nextMs)) this.timer = this.tasks.after('redial', Math.ceil(nextMs), () => this.schedule())
    this.changed.resolve()
    this.changed = deferred()
  }

  private isDialable(id: NodeId): boolean {
    return !this.dialing.has(id) && this.pool.wants(id)
  }

  private waitMs(id: NodeId): number {
    return (this.backOffs.get(id)?.untilMs ?? 0) - this.env.clock.monotonic()
  }

  private hasRoom(): boolean {
    const dynamicDials = [...this.dialing].filter((id) => !this.statics.has(id)).length
    return this.started && dynamicDials < Math.min(MAX_DIALS, 2 * this.pool.freeOutboundSlots())
  }

  private dial(id: NodeId, node: Enode): void {
    this.dialing.add(id)
    this.tasks.spawn('dial', async () => {
      const joined = await this.pool.connect(node)
      this.dialing.delete(id)
      if (!joined) this.backOff(id, node.host, false)
      this.schedule()
    })
  }

  private async drain(source: CandidateSource, signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      if (!this.hasRoom()) {
        await this.changed.promise
        continue
      }
      let pauseMs = 0
      try {
        const node = await source.next(signal)
        const id = nodeIdOf(node.publicKey)
        if (!signal.aborted && this.isDialable(id) && this.waitMs(id) <= 0) this.dial(id, node)
        else pauseMs = SKIPPED_CANDIDATE_PAUSE_MS
      } catch (error) {
        if (signal.aborted) return
        this.env.log.warn('A source of peers failed', { error: messageOf(error) })
        pauseMs = FAILED_SOURCE_PAUSE_MS
      }
      if (pauseMs > 0) await sleep(this.env.clock, pauseMs, this.tasks.signal)
    }
  }
}
