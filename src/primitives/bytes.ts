// Kept in the published types, so that a user needs no `types` setting for Buffer.
/// <reference types="node" preserve="true" />
import { KeelsonError } from '../runtime/errors.ts'

/** Treated as immutable. Decoders return views of their input, so `copyOf` what a cache keeps. */
export type Bytes = Buffer
/** 32 bytes. */
export type Hash = Bytes
/** 20 bytes. */
export type Address = Bytes
export type Hex = `0x${string}`
/** Bytes as lower-case hex with no prefix: a `Map` key that sorts as the bytes do. */
export type Key = string

export const ADDRESS_BYTES = 20

export const EMPTY_BYTES: Bytes = Buffer.alloc(0)
export const ZERO_HASH: Hash = Buffer.alloc(32)
export const ZERO_ADDRESS: Address = Buffer.alloc(ADDRESS_BYTES)

export function keyOf(bytes: Bytes): Key {
  return bytes.toString('hex')
}

export function fromKey(key: Key): Bytes {
  return Buffer.from(key, 'hex')
}

export function toHex(bytes: Bytes): Hex {
  return `0x${bytes.toString('hex')}`
}

/** Reads whole bytes of hex in either case, with or without `0x`. */
export function fromHex(text: string): Bytes {
  const digits = /^0x/i.test(text) ? text.slice(2) : text
  if (digits.length % 2 !== 0) throw new KeelsonError('BAD_HEX', 'hex has an odd number of digits')
  if (/[^0-9a-f]/i.test(digits)) throw new KeelsonError('BAD_HEX', 'hex has a character that is not a digit')
  return Buffer.from(digits, 'hex')
}

/** A JSON-RPC quantity. */
export function toQuantity(value: bigint | number): Hex {
  return `0x${value.toString(16)}`
}

/** Big-endian. */
export function toBigInt(bytes: Bytes, start = 0, end = bytes.length): bigint {
  if (end === start) return 0n
  if (end - start <= 6) return BigInt(bytes.readUIntBE(start, end - start))
  return BigInt(`0x${bytes.toString('hex', start, end)}`)
}

/** Big-endian: padded to `length`, or as short as possible (zero is empty). */
export function fromBigInt(value: bigint, length?: number): Bytes {
  const digits = value === 0n ? '' : value.toString(16)
  const width = length === undefined ? digits.length + (digits.length % 2) : 2 * length
  if (value < 0n || digits.length > width) throw new RangeError(`${value} does not fit in unsigned bytes`)
  return Buffer.from(digits.padStart(width, '0'), 'hex')
}

export function padLeft(bytes: Bytes, length: number): Bytes {
  if (bytes.length >= length) return bytes
  const padded = Buffer.allocUnsafe(length).fill(0)
  padded.set(bytes, length - bytes.length)
  return padded
}

export function trimLeadingZeros(bytes: Bytes): Bytes {
  let start = 0
  while (start < bytes.length && bytes[start] === 0) start++
  return start === 0 ? bytes : bytes.subarray(start)
}

export function isZero(bytes: Bytes): boolean {
  for (let i = bytes.length - 1; i >= 0; i--) if (bytes[i] !== 0) return false
  return true
}

/** A view of the same memory, for results from libraries. */
export function asBytes(array: Uint8Array): Bytes {
  return Buffer.from(array.buffer, array.byteOffset, array.length)
}

/** A copy with memory of its own, which keeps neither a large message nor Node's shared pool alive. */
export function copyOf(bytes: Uint8Array): Bytes {
  const copy = Buffer.allocUnsafeSlow(bytes.length)
  copy.set(bytes)
  return copy
}
