import type { Clock, Timer } from '../runtime/clock.ts'

/** Items that each come due a fixed time after they were added. That keeps them in order, so one timer serves all. */
export class Deadlines<Item> {
  private readonly dueMs = new Map<Item, number>()
  private readonly clock: Clock
  private readonly delayMs: number
  private readonly slackMs: number
  private readonly onDue: (items: Item[]) => void
  private timer: Timer | undefined

  /** Items that are within `slackMs` of their time come early, along with one that is due. */
  constructor(clock: Clock, timing: { delayMs: number; slackMs?: number }, onDue: (items: Item[]) => void) {
    this.clock = clock
    this.delayMs = timing.delayMs
    this.slackMs = timing.slackMs ?? 0
    this.onDue = onDue
  }

  get size(): number {
    return this.dueMs.size
  }

  has(item: Item): boolean {
    return this.dueMs.has(item)
  }

  /** An item that is there already keeps its time. */
  add(item: Item): void {
    if (this.dueMs.has(item)) return
    this.dueMs.set(item, this.clock.monotonic() + this.delayMs)
    this.timer ??= this.clock.after(this.delayMs, () => this.fire())
  }

  delete(item: Item): void {
    if (this.dueMs.delete(item) && this.dueMs.size === 0) this.clear()
  }

  clear(): void {
    this.dueMs.clear()
    this.timer?.cancel()
    this.timer = undefined
  }

  private fire(): void {
    const nowMs = this.clock.monotonic()
    const due: Item[] = []
    this.timer = undefined
    for (const [item, dueMs] of this.dueMs) {
      if (dueMs > nowMs + this.slackMs) {
        this.timer = this.clock.after(dueMs - nowMs, () => this.fire())
        break
      }
      this.dueMs.delete(item)
      due.push(item)
    }
    if (due.length > 0) this.onDue(due)
  }
}
