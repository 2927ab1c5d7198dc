import { abortable } from '../../runtime/abortable.ts'
import { type Clock, sleep } from '../../runtime/clock.ts'
import { LruCache } from '../../runtime/lru.ts'
import { MINUTE_MS, SECOND_MS } from '../../runtime/units.ts'
import type { CandidateSource, Enode, NodeId } from '../types.ts'
import { type DiscoveredNode, enodeOf } from './node.ts'
import type { NodeRecord } from './record.ts'

/** On a public network most nodes are gone or on another chain, and each of those that are gone costs a timeout. */
const MAX_PARALLEL_CHECKS = 16
/** The pause between walks doubles while they find nobody new, as in a small network whose slots never fill. */
const MIN_PAUSE_MS = SECOND_MS
const MAX_PAUSE_MS = 16 * SECOND_MS
const RECONSIDER_MS = 20 * SECOND_MS
const RECONSIDER_UNSUITED_MS = 2 * MINUTE_MS
const MAX_REMEMBERED = 8192

export interface CandidateParts {
  /** One pass over some of the network. */
  walk(): AsyncIterator<DiscoveredNode, void>
  /** Gives the node with its record, if it has one. Undefined if it does not answer. */
  describe(node: DiscoveredNode): Promise<DiscoveredNode | undefined>
  isConnected(id: NodeId): boolean
  /** Why a node with this record is not worth dialling. Undefined if it is. */
  objection(record: NodeRecord): string | undefined
}

/** Walks the network as fast as the dialer asks for nodes, and passes on those whose records suit. */
export class Candidates implements CandidateSource {
  private readonly ready: Enode[] = []
  private readonly checks = new Set<Promise<void>>()
  private readonly skipUntilMs = new LruCache<NodeId, number>(MAX_REMEMBERED)
  private readonly parts: CandidateParts
  private readonly clock: Clock
  private walk: AsyncIterator<DiscoveredNode, void> | undefined
  /** Grows while checks come to nothing, so that a network of good nodes is asked no more than it need be. */
  private width = 1
  private pauseMs = MIN_PAUSE_MS
  private nextWalkAtMs = 0
  private lastObjection: string | undefined

  constructor(parts: CandidateParts, clock: Clock) {
    this.parts = parts
    this.clock = clock
  }

  async next(signal: AbortSignal): Promise<Enode> {
    for (;;) {
      signal.throwIfAborted()
      const node = this.ready.shift()
      if (node) return node
      const isWaiting = this.checks.size >= this.width || (!this.walk && this.checks.size > 0)
      await abortable(isWaiting ? Promise.race(this.checks) : this.step(signal), signal)
    }
  }

  diagnose(): string | undefined {
    return this.lastObjection && `discovery has found only nodes that do not suit: ${this.lastObjection}`
  }

  private async step(signal: AbortSignal): Promise<void> {
    const { clock } = this
    if (!this.walk) {
      await sleep(clock, this.nextWalkAtMs - clock.monotonic(), signal)
      this.walk = this.parts.walk()
    }
    const { value: node } = await this.walk.next()
    if (!node) {
      this.walk = undefined
      this.nextWalkAtMs = clock.monotonic() + this.pauseMs
      this.pauseMs = Math.min(MAX_PAUSE_MS, 2 * this.pauseMs)
      return
    }
    const skipUntilMs = this.skipUntilMs.get(node.id)
    if ((skipUntilMs ?? 0) > clock.monotonic() || this.parts.isConnected(node.id)) return
    if (skipUntilMs === undefined) this.pauseMs = MIN_PAUSE_MS
    this.skipUntilMs.set(node.id, clock.monotonic() + RECONSIDER_MS)
    const check = this.check(node).finally(() => this.checks.delete(check))
    // A failure is the dialer's to report if it is waiting, and otherwise costs one candidate.
    check.catch(() => {})
    this.checks.add(check)
  }

  private async check(found: DiscoveredNode): Promise<void> {
    const node = await this.parts.describe(found)
    const objection = node?.record && node.tcpPort > 0 ? this.parts.objection(node.record) : undefined
    if (node && node.tcpPort > 0 && !objection) {
      this.ready.push(enodeOf(node))
      this.width = Math.max(1, this.width - 1)
      return
    }
    this.width = Math.min(MAX_PARALLEL_CHECKS, 2 * this.width)
    if (!objection) return
    this.lastObjection = objection
    this.skipUntilMs.set(found.id, this.clock.monotonic() + RECONSIDER_UNSUITED_MS)
  }
}
