import { setImmediate as nextTurn } from 'node:timers/promises'
import type { Clock, Timer } from '../runtime/clock.ts'
import { KeelsonError } from '../runtime/errors.ts'
import { Heap } from '../runtime/heap.ts'
import { HOUR_MS } from '../runtime/units.ts'

interface Alarm {
  readonly dueMs: number
  /** Breaks ties, so that timers due together fire in the order they were set. */
  readonly order: number
  callback: (() => void) | undefined
}

const firesFirst = (a: Alarm, b: Alarm): boolean => a.dueMs < b.dueMs || (a.dueMs === b.dueMs && a.order < b.order)

/**
 * A clock that moves only when told to. Promises settle between one instant and the next.
 * @example
 * const clock = new SimulatedClock()
 * clock.after(500, ring)
 * await clock.advance(500)
 */
export class SimulatedClock implements Clock {
  private readonly heap = new Heap(firesFirst)
  private readonly epochMs: number
  private elapsedMs = 0
  private created = 0
  private live = 0

  constructor(epochMs = Date.UTC(2026, 0, 1)) {
    this.epochMs = epochMs
  }

  /** Timers that are set and not cancelled: zero after a clean stop. */
  get pendingTimers(): number {
    return this.live
  }

  now(): number {
    return this.epochMs + Math.floor(this.elapsedMs)
  }

  monotonic(): number {
    return this.elapsedMs
  }

  after(delayMs: number, callback: () => void): Timer {
    const alarm: Alarm = { dueMs: this.elapsedMs + Math.max(0, delayMs), order: this.created++, callback }
    this.heap.push(alarm)
    this.live++
    return { cancel: () => void this.disarm(alarm) }
  }

  async advance(durationMs: number): Promise<void> {
    const endMs = this.elapsedMs + durationMs
    await nextTurn()
    while (this.fireNextInstant(endMs)) await nextTurn()
    this.elapsedMs = Math.max(this.elapsedMs, endMs)
  }

  /** Runs time forward until the condition holds. Throws if it does not within `limitMs` of simulated time. */
  async until(condition: () => boolean, limitMs = HOUR_MS): Promise<void> {
    const endMs = this.elapsedMs + limitMs
    do {
      await nextTurn()
      if (condition()) return
    } while (this.fireNextInstant(endMs))
    throw new KeelsonError('NEVER_HAPPENED', `not within ${limitMs} ms of simulated time: ${condition}`)
  }

  /** Runs time forward until the promise settles, and gives its outcome. */
  async settle<T>(work: Promise<T>, limitMs = HOUR_MS): Promise<T> {
    let settled = false
    const mark = (): void => {
      settled = true
    }
    work.then(mark, mark)
    await this.until(() => settled, limitMs)
    return work
  }

  private disarm(alarm: Alarm): (() => void) | undefined {
    const { callback } = alarm
    if (callback) this.live--
    alarm.callback = undefined
    return callback
  }

  private fireNextInstant(endMs: number): boolean {
    const { heap } = this
    while (heap.size > 0 && !heap.peek()?.callback) heap.pop()
    const dueMs = heap.peek()?.dueMs
    if (dueMs === undefined || dueMs > endMs) return false
    this.elapsedMs = Math.max(this.elapsedMs, dueMs)
    const alreadySet = this.created
    const isDue = (alarm: Alarm | undefined): boolean => alarm?.dueMs === dueMs && alarm.order < alreadySet
    while (isDue(heap.peek())) this.disarm(heap.pop() as Alarm)?.()
    return true
  }
}
