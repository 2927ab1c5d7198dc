import type { Bytes } from '../primitives/bytes.ts'
import type { Header } from '../primitives/header.ts'
import { KiB, MiB } from '../runtime/units.ts'

export type PartName = 'body' | 'receipts'

/** A block on its way. Each part is set once it has arrived and matched the header. */
export interface Slot {
  readonly header: Header
  body: Bytes | undefined
  receipts: Bytes | undefined
}

/** Bounds the headers that wait for bodies, at about 25 MB. */
const MAX_SLOTS = 16_384
/** One import is one commit. These keep it to a second or two, which is what a stop waits for. */
const MAX_BATCH_GAS = 250_000_000n
const MAX_BATCH_BYTES = 4 * MiB
const MAX_BATCH_BLOCKS = 1024
/** A full buffer still takes these first blocks, or it could never drain. */
const URGENT_BLOCKS = 32
/** A mainnet block, until real sizes are known. */
const GUESSED_BLOCK_BYTES = 100 * KiB
const SIZE_WEIGHT = 0.1

/** Puts consecutive blocks, which arrive in any order, back in order. It is bounded in bytes. */
export class BlockBuffer {
  bytes = 0
  private readonly slots: Slot[] = []
  private readonly maxBytes: number
  private averageBytes = GUESSED_BLOCK_BYTES

  private readonly needed: readonly PartName[]

  constructor(maxBytes: number, needed: readonly PartName[]) {
    this.needed = needed
    this.maxBytes = maxBytes
  }

  get isEmpty(): boolean {
    return this.slots.length === 0
  }

  get hasRoom(): boolean {
    return this.slots.length < MAX_SLOTS
  }

  get hasReady(): boolean {
    return this.slots[0] !== undefined && this.isWhole(this.slots[0])
  }

  add(header: Header): Slot {
    const slot = { header, body: undefined, receipts: undefined }
    this.slots.push(slot)
    return slot
  }

  /** Whether to fetch the block now: whether it, and all before it, should fit. */
  admits({ header }: Slot): boolean {
    const position = header.number - (this.slots[0]?.header.number ?? header.number)
    return (
      position * this.averageBytes * this.needed.length < this.maxBytes &&
      (this.bytes < this.maxBytes || position < URGENT_BLOCKS)
    )
  }

  fill(slot: Slot, part: PartName, bytes: Bytes): void {
    if (slot[part]) return
    // A copy, because a view would keep its whole reply alive, uncounted.
    slot[part] = Buffer.from(bytes)
    this.bytes += bytes.length
  }

  /** Learns from a part that was downloaded. Empty ones say nothing about those still to come. */
  observe(part: Bytes): void {
    this.averageBytes += SIZE_WEIGHT * (part.length - this.averageBytes)
  }

  /** Removes the next blocks to import. */
  takeBatch(toExecute: boolean): Slot[] {
    let count = 0
    let gas = 0n
    let bytes = 0
    for (const slot of this.slots) {
      if (!this.isWhole(slot) || gas >= MAX_BATCH_GAS || bytes >= MAX_BATCH_BYTES || count === MAX_BATCH_BLOCKS) break
      count++
      if (toExecute) gas += slot.header.gasUsed
      bytes += (slot.body?.length ?? 0) + (slot.receipts?.length ?? 0)
    }
    this.bytes -= bytes
    return this.slots.splice(0, count)
  }

  private isWhole(slot: Slot): boolean {
    return this.needed.every((part) => slot[part] !== undefined)
  }
}
