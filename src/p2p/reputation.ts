import type { Environment } from '../runtime/environment.ts'
import { messageOf } from '../runtime/errors.ts'
import { LruCache } from '../runtime/lru.ts'
import { HOUR_MS, MINUTE_MS, SECOND_MS } from '../runtime/units.ts'
import { isLocalAddress } from './address.ts'
import type { Penalty } from './disconnect.ts'
import { formatEnode, nodeIdOf, parseEnode } from './enode.ts'
import type { Enode, NodeId, PeerStore } from './types.ts'

/** A useless peer may catch up or be reconfigured soon. A liar is unlikely to change. */
const BAN_MS: Record<Penalty, number> = { useless: 5 * MINUTE_MS, misbehaved: HOUR_MS }
/** About a megabyte for each table. Identities are free, so the oldest are forgotten. */
const MAX_RECORDS = 8192
/** Several times the outbound slots, since many will be gone or full after a restart. */
const MAX_GOOD_PEERS = 64
/** geth allows one attempt in this time. A few more let in several nodes behind one router. */
const ATTEMPT_WINDOW_MS = 30 * SECOND_MS
const MAX_ATTEMPTS_IN_WINDOW = 4

/** What we remember of nodes and addresses: whom to bar, and whom to dial after a restart. */
export class Reputation {
  private readonly bannedUntilMs = new LruCache<NodeId, number>(MAX_RECORDS)
  private readonly attempts = new LruCache<string, { sinceMs: number; count: number }>(MAX_RECORDS)
  /** Oldest first. */
  private readonly good = new Map<NodeId, Enode>()
  private readonly store: PeerStore | undefined
  private readonly env: Environment
  private unsaved = false

  constructor(store: PeerStore | undefined, env: Environment) {
    this.store = store
    this.env = env
  }

  ban(id: NodeId, penalty: Penalty): void {
    const untilMs = this.env.clock.monotonic() + BAN_MS[penalty]
    this.bannedUntilMs.set(id, Math.max(untilMs, this.bannedUntilMs.get(id) ?? 0))
    this.forget(id)
  }

  isBanned(id: NodeId): boolean {
    return (this.bannedUntilMs.get(id) ?? 0) > this.env.clock.monotonic()
  }

  /** Counts an inbound connection, and says whether its address is still within its allowance. */
  allowsAttempt(ip: string): boolean {
    if (isLocalAddress(ip)) return true
    const nowMs = this.env.clock.monotonic()
    const last = this.attempts.get(ip)
    const window = last && nowMs - last.sinceMs < ATTEMPT_WINDOW_MS ? last : { sinceMs: nowMs, count: 0 }
    this.attempts.set(ip, window)
    return ++window.count <= MAX_ATTEMPTS_IN_WINDOW
  }

  remember(node: Enode): void {
    const id = nodeIdOf(node.publicKey)
    this.good.delete(id)
    this.good.set(id, node)
    for (const oldest of this.good.keys()) if (this.good.size > MAX_GOOD_PEERS) this.good.delete(oldest)
    this.unsaved = true
  }

  forget(id: NodeId): void {
    if (this.good.delete(id)) this.unsaved = true
  }

  /** The good peers of the last run, newest first. They are only hints, so a broken store does not stop the node. */
  load(): Enode[] {
    this.tolerate('read', () => {
      for (const url of this.store?.load() ?? []) this.remember(parseEnode(url))
    })
    return [...this.good.values()].reverse()
  }

  save(): void {
    if (!this.unsaved) return
    this.unsaved = false
    this.tolerate('save', () => this.store?.save([...this.good.values()].map(formatEnode)))
  }

  private tolerate(verb: string, work: () => void): void {
    try {
      work()
    } catch (error) {
      this.env.log.warn(`Could not ${verb} the list of good peers`, { error: messageOf(error) })
    }
  }
}
