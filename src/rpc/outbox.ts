import type { Clock } from '../runtime/clock.ts'
import { type Deferred, deferred } from '../runtime/deferred.ts'
import type { Client } from '../runtime/fair-queue.ts'
import { KiB, SECOND_MS } from '../runtime/units.ts'
import type { Turns } from './turns.ts'
import type { Holding } from './types.ts'

/** What one turn writes, and how many deliveries it looks at. The rest wait as references to what all subscribers share. */
const CHUNK_BYTES = 64 * KiB
const CHUNK_DELIVERIES = 32
export const DELIVERY_BYTES = 256
/** A connection that is this far behind will not catch up. */
export const MAX_LAG_MS = 30 * SECOND_MS

/** A result that is written out once, however many subscribers get it. */
export class SharedResult<Value = unknown> {
  readonly value: Value
  #text: string | undefined

  constructor(value: Value) {
    this.value = value
  }

  get text(): string {
    this.#text ??= JSON.stringify(this.value)
    return this.#text
  }
}

export interface Delivery {
  /** The text of a notification, up to its result. */
  readonly prefix: string
  readonly signal: AbortSignal
  /** Called in the client's own turn. */
  select(): readonly SharedResult[]
}

interface Entry extends Delivery {
  readonly queuedMs: number
  readonly done: Deferred<void>
  results?: readonly SharedResult[]
  next: number
}

export interface OutboxParts {
  readonly turns: Turns
  readonly client: Client
  readonly holding: Holding
  readonly clock: Clock
  /** Resolves when the system has taken them. */
  send(texts: readonly string[]): Promise<void>
  drop(reason: string): void
}

/** One connection's notifications, which are written in its turns and no faster than it reads. */
export class Outbox {
  private readonly parts: OutboxParts
  private readonly entries: Entry[] = []
  private isFlushing = false

  constructor(parts: OutboxParts) {
    this.parts = parts
  }

  /** Resolves when the delivery has been written, or never will be. */
  async add(delivery: Delivery): Promise<void> {
    const { holding, clock, drop } = this.parts
    const done = deferred()
    if (this.dropIfBehind()) return
    if (!holding.take(DELIVERY_BYTES)) return drop('the node has no room for its notifications')
    this.entries.push({ ...delivery, queuedMs: clock.monotonic(), done, next: 0 })
    if (!this.isFlushing) this.flush().catch((error) => drop(`a notification failed: ${error}`))
    return done.promise
  }

  close(): void {
    for (const { done } of this.entries.splice(0)) done.resolve()
  }

  private dropIfBehind(): boolean {
    const { clock, drop } = this.parts
    const oldest = this.entries[0]
    const isBehind = oldest !== undefined && clock.monotonic() - oldest.queuedMs > MAX_LAG_MS
    if (isBehind) drop(`its notifications are over ${MAX_LAG_MS / SECOND_MS} s behind`)
    return isBehind
  }

  private async flush(): Promise<void> {
    const { turns, client, send } = this.parts
    this.isFlushing = true
    while (this.entries.length > 0 && !this.dropIfBehind()) {
      await turns.wait(client)
      const texts = this.nextChunk()
      if (texts.length > 0) await send(texts)
    }
    this.isFlushing = false
  }

  private nextChunk(): string[] {
    const texts: string[] = []
    let bytes = 0
    for (let count = 0; count < CHUNK_DELIVERIES && this.entries[0]; count++) {
      const entry = this.entries[0]
      entry.results = entry.signal.aborted ? [] : (entry.results ?? entry.select())
      for (; entry.next < entry.results.length; entry.next++) {
        if (bytes >= CHUNK_BYTES) return texts
        const text = `${entry.prefix}${(entry.results[entry.next] as SharedResult).text}}}`
        texts.push(text)
        bytes += text.length
      }
      this.entries.shift()
      this.parts.holding.release(DELIVERY_BYTES)
      entry.done.resolve()
    }
    return texts
  }
}
