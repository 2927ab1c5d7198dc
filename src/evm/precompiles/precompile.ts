import type { Bytes } from '../../primitives/bytes.ts'
import type { Word } from '../word.ts'

/** The input is a view of the caller's memory: neither function may keep it, change it or return part of it. */
export interface Precompile {
  /** As `eth_config` names it. */
  readonly name: string
  /** A whole number, or infinity. */
  gas(input: Bytes): number
  /** Undefined for bad input, which uses all of the call's gas. */
  run(input: Bytes): Bytes | undefined
}

/** By `wordOf(address)`. */
export type Precompiles = ReadonlyMap<Word, Precompile>

/** A range of an input that reads as zeros past its end. */
export function paddedSlice(input: Bytes, start: number, length: number): Bytes {
  if (start + length <= input.length) return input.subarray(start, start + length)
  const padded = Buffer.allocUnsafe(length).fill(0)
  if (start < input.length) input.copy(padded, 0, start)
  return padded
}

/** The 32-byte word for true or false. */
export function booleanWord(value: boolean): Bytes {
  const word = Buffer.allocUnsafe(32).fill(0)
  word[31] = Number(value)
  return word
}
