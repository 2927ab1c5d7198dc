import { joinBlock } from '../primitives/block.ts'
import type { Bytes } from '../primitives/bytes.ts'
import type { Header } from '../primitives/header.ts'
import { KiB, MiB } from '../runtime/units.ts'

/** A block on its way. */
export interface Slot {
  readonly header: Header
  /** The encoded block, once its body has arrived and matched. */
  raw: Bytes | undefined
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
  private slots: Slot[] = []
  private readonly maxBytes: number
  private averageBytes = GUESSED_BLOCK_BYTES

  constructor(maxBytes: number) {
    this.maxBytes = maxBytes
  }

  get isEmpty(): boolean {
    return this.slots.length === 0
  }

  get hasRoom(): boolean {
    return this.slots.length < MAX_SLOTS
  }

  get hasReady(): boolean {
    return this.slots[0]?.raw !== undefined
  }

  add(header: Header): Slot {
    const slot = { header, raw: undefined }
    this.slots.push(slot)
    return slot
  }

  /** Whether to fetch the block now: whether it, and all before it, should fit. */
  admits({ header }: Slot): boolean {
    const position = header.number - (this.slots[0]?.header.number ?? header.number)
    return position * this.averageBytes < this.maxBytes && (this.bytes < this.maxBytes || position < URGENT_BLOCKS)
  }

  fill(slot: Slot, body: Bytes): void {
    if (slot.raw) return
    slot.raw = joinBlock(slot.header.raw, body)
    this.bytes += slot.raw.length
  }

  /** Learns from a body that was downloaded. Empty ones say nothing about those still to come. */
  observe(body: Bytes): void {
    this.averageBytes += SIZE_WEIGHT * (body.length - this.averageBytes)
  }

  /** Removes the next blocks to import. */
  takeBatch(): { headers: Header[]; blocks: Bytes[] } {
    const headers: Header[] = []
    const blocks: Bytes[] = []
    let gas = 0n
    let bytes = 0
    for (const { header, raw } of this.slots) {
      if (!raw || gas >= MAX_BATCH_GAS || bytes >= MAX_BATCH_BYTES || blocks.length === MAX_BATCH_BLOCKS) break
      headers.push(header)
      blocks.push(raw)
      gas += header.gasUsed
      bytes += raw.length
    }
    this.slots = this.slots.slice(blocks.length)
    this.bytes -= bytes
    return { headers, blocks }
  }
}
