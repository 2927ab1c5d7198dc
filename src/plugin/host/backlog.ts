import { MiB } from '../../runtime/units.ts'

/** About 150,000 small events: a few seconds of a busy bus. */
export const MAX_BACKLOG_BYTES = 16 * MiB
/** Shedding a quarter at once keeps its cost for each item constant. */
const BYTES_AFTER_SHEDDING = MAX_BACKLOG_BYTES * 0.75
/** Taken entries are cleared out when there are this many and they are the majority. */
const COMPACT_AFTER = 1024

interface Entry<Item> {
  readonly item: Item
  readonly bytes: number
  readonly droppable: boolean
}

/** A queue that never makes its producer wait. When it is full, it loses the oldest items that may be lost. */
export class Backlog<Item> {
  private entries: (Entry<Item> | undefined)[] = []
  private taken = 0
  private droppableBytes = 0
  private keptBytes = 0
  private readonly onDrop: (count: number) => void

  constructor(onDrop: (count: number) => void) {
    this.onDrop = onDrop
  }

  get length(): number {
    return this.entries.length - this.taken
  }

  get bytes(): number {
    return this.droppableBytes + this.keptBytes
  }

  /** The items that may not be lost have passed the bound, so the producer must refuse to add more. */
  get isJammed(): boolean {
    return this.keptBytes > MAX_BACKLOG_BYTES
  }

  push(item: Item, bytes: number, droppable = true): void {
    const dropped = droppable && this.droppableBytes + bytes > MAX_BACKLOG_BYTES ? this.shed(bytes) : 0
    const entry = { item, bytes, droppable }
    this.entries.push(entry)
    this.count(entry, 1)
    if (dropped > 0) this.onDrop(dropped)
  }

  shift(): Item | undefined {
    const entry = this.entries[this.taken]
    if (!entry) return undefined
    this.entries[this.taken++] = undefined
    this.count(entry, -1)
    if (this.taken >= COMPACT_AFTER && this.taken >= this.length) this.keep(() => true)
    return entry.item
  }

  private count({ bytes, droppable }: Entry<Item>, sign: 1 | -1): void {
    if (droppable) this.droppableBytes += sign * bytes
    else this.keptBytes += sign * bytes
  }

  private keep(wanted: (entry: Entry<Item>) => boolean): void {
    this.entries = this.entries.filter((entry) => entry && wanted(entry))
    this.taken = 0
  }

  private shed(neededBytes: number): number {
    const before = this.length
    this.keep((entry) => {
      if (!entry.droppable || this.droppableBytes + neededBytes <= BYTES_AFTER_SHEDDING) return true
      this.count(entry, -1)
      return false
    })
    return before - this.length
  }
}
