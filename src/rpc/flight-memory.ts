import type { Clock } from '../runtime/clock.ts'
import { collectGarbageOver } from '../runtime/garbage.ts'
import { KiB, MiB, SECOND_MS } from '../runtime/units.ts'
import type { Holding } from './types.ts'

/** For all requests and replies in flight. Each is copied on its way, so the process needs a few times as much. */
export const MAX_FLIGHT_BYTES = 128 * MiB
/** A connection that holds more than this is a large holder. */
export const SMALL_HOLDING_BYTES = 256 * KiB
/** Large holders grow only while less is in flight, so that small calls always find room. */
export const LARGE_FLIGHT_BYTES = 64 * MiB
/** The oldest of them may go further, or all would be refused half way and none would finish. */
const OLDEST_FLIGHT_BYTES = 96 * MiB
/** When room is short, a connection that has kept the node waiting this long loses its place. */
export const STALL_MS = 5 * SECOND_MS
const MAX_GARBAGE_BYTES = 64 * MiB
/** The heap is looked at each time that this much has been let go. */
const GARBAGE_CHECK_BYTES = 16 * MiB
const SWEEP_MS = 100

/** The one bound on what callers make the node hold. It can be passed by the last thing that it admitted. */
export class FlightMemory {
  usedBytes = 0
  private readonly clock: Clock
  private readonly holders = new Set<Account>()
  /** Oldest first. */
  private readonly large = new Set<Account>()
  private releasedBytes = 0
  private nextSweepMs = 0

  constructor(clock: Clock) {
    this.clock = clock
  }

  /** `drop` ends the connection. */
  open(drop: (reason: string) => void): Holding & { close(): void } {
    return new Account(this, drop)
  }

  hasRoom(account: Account, bytes: number): boolean {
    if (this.fits(account, bytes)) return true
    this.dropStalled(account)
    return this.fits(account, bytes)
  }

  change(account: Account, bytes: number): void {
    this.usedBytes += bytes
    account.bytes += bytes
    if (account.bytes > 0) this.holders.add(account)
    else this.holders.delete(account)
    if (account.bytes > SMALL_HOLDING_BYTES) this.large.add(account)
    else this.large.delete(account)
    this.releasedBytes += Math.max(0, -bytes)
    if (this.releasedBytes < GARBAGE_CHECK_BYTES) return
    this.releasedBytes = 0
    setImmediate(collectGarbageOver, MAX_GARBAGE_BYTES)
  }

  private fits(account: Account, bytes: number): boolean {
    if (this.usedBytes < LARGE_FLIGHT_BYTES) return true
    if (account.bytes + bytes <= SMALL_HOLDING_BYTES) return this.usedBytes < MAX_FLIGHT_BYTES
    for (const oldest of this.large) {
      if (oldest.stalledSinceMs === undefined) return oldest === account && this.usedBytes < OLDEST_FLIGHT_BYTES
    }
    return false
  }

  private dropStalled(asking: Account): void {
    const nowMs = this.clock.monotonic()
    if (nowMs < this.nextSweepMs) return
    this.nextSweepMs = nowMs + SWEEP_MS
    for (const account of this.holders) {
      if (account === asking || nowMs - (account.stalledSinceMs ?? nowMs) < STALL_MS) continue
      account.close()
      account.drop('it was slow, and held memory that other clients need')
    }
  }
}

class Account implements Holding {
  bytes = 0
  stalledSinceMs: number | undefined
  readonly drop: (reason: string) => void
  private memory: FlightMemory | undefined

  constructor(memory: FlightMemory, drop: (reason: string) => void) {
    this.memory = memory
    this.drop = drop
  }

  get isClosed(): boolean {
    return !this.memory
  }

  take(bytes: number): boolean {
    if (!this.memory?.hasRoom(this, bytes)) return false
    this.add(bytes)
    return true
  }

  add(bytes: number): void {
    this.memory?.change(this, bytes)
  }

  release(bytes: number): void {
    this.add(-bytes)
  }

  close(): void {
    this.release(this.bytes)
    this.memory = undefined
  }
}
