import { type Bytes, EMPTY_BYTES, fromBigInt } from './bytes.ts'

/** An item that is encoded already, to be placed as it is. */
export interface EncodedRlp {
  readonly rlp: Bytes
}

export type RlpValue = Bytes | bigint | number | EncodedRlp | readonly RlpValue[]

export const STRING_BASE = 0x80
export const LIST_BASE = 0xc0
/** The longest payload whose length fits in the first byte. */
export const MAX_SHORT_PAYLOAD = 55

export function encoded(rlp: Bytes): EncodedRlp {
  return { rlp }
}

function byteLength(value: number): number {
  let length = 0
  for (let rest = value; rest >= 1; rest /= 256) length++
  return length
}

export function prefixLength(payloadLength: number): number {
  return payloadLength <= MAX_SHORT_PAYLOAD ? 1 : 1 + byteLength(payloadLength)
}

/** Writes the prefix of a string or list and returns where its payload starts. */
export function writePrefix(out: Bytes, at: number, base: number, payloadLength: number): number {
  if (payloadLength <= MAX_SHORT_PAYLOAD) {
    out[at] = base + payloadLength
    return at + 1
  }
  const lengthBytes = byteLength(payloadLength)
  out[at] = base + MAX_SHORT_PAYLOAD + lengthBytes
  return out.writeUIntBE(payloadLength, at + 1, lengthBytes)
}

const standsForItself = (bytes: Bytes): boolean => bytes.length === 1 && (bytes[0] as number) < STRING_BASE

function stringLength(bytes: Bytes): number {
  return standsForItself(bytes) ? 1 : prefixLength(bytes.length) + bytes.length
}

function writeString(out: Bytes, at: number, bytes: Bytes): number {
  const start = standsForItself(bytes) ? at : writePrefix(out, at, STRING_BASE, bytes.length)
  out.set(bytes, start)
  return start + bytes.length
}

/** Below this a number is written with no detour through hex. */
const SMALL_INTEGER_LIMIT = 2 ** 48

function integerBytes(value: bigint | number): Bytes {
  if (value < 0 || value >= SMALL_INTEGER_LIMIT) return fromBigInt(BigInt(value))
  const small = Number(value)
  if (!Number.isInteger(small)) throw new RangeError(`${value} is not an integer`)
  if (small === 0) return EMPTY_BYTES
  const bytes = Buffer.allocUnsafe(byteLength(small))
  bytes.writeUIntBE(small, 0, bytes.length)
  return bytes
}

/** What to write, in order: strings, encoded items, and for each list the length of its payload. */
type Plan = (Bytes | EncodedRlp | number)[]

function measure(value: RlpValue, plan: Plan): number {
  if (Array.isArray(value)) {
    const slot = plan.push(0) - 1
    let payloadLength = 0
    for (const item of value) payloadLength += measure(item, plan)
    plan[slot] = payloadLength
    return prefixLength(payloadLength) + payloadLength
  }
  const leaf = typeof value === 'object' ? (value as Bytes | EncodedRlp) : integerBytes(value)
  plan.push(leaf)
  return leaf instanceof Uint8Array ? stringLength(leaf) : leaf.rlp.length
}

/**
 * With a `typeByte`, gives an EIP-2718 envelope.
 * @example encodeRlp([1n, Buffer.from('cat'), []]) // c6 01 83636174 c0
 */
export function encodeRlp(value: RlpValue, typeByte?: number): Bytes {
  const plan: Plan = []
  let at = typeByte === undefined ? 0 : 1
  const out = Buffer.allocUnsafe(at + measure(value, plan))
  if (typeByte !== undefined) out[0] = typeByte
  for (const step of plan) {
    if (typeof step === 'number') at = writePrefix(out, at, LIST_BASE, step)
    else if (step instanceof Uint8Array) at = writeString(out, at, step)
    else {
      out.set(step.rlp, at)
      at += step.rlp.length
    }
  }
  return out
}
