import { type Bytes, fromBigInt } from './bytes.ts'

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

/** Small encodings are views of shared chunks, as Node's own small buffers are, since each allocation is costly. */
const CHUNK_BYTES = 8192
const MAX_PREFIX_BYTES = 7
const MAX_SMALL_INTEGER = BigInt(Number.MAX_SAFE_INTEGER)

/** Writes from the end toward the start, so that a list's length is known by the time that its prefix is due. */
class BackwardWriter {
  private chunk = Buffer.allocUnsafeSlow(CHUNK_BYTES)
  /** The encoding in progress lies from here to `end`. What follows it has been given out. */
  private start = CHUNK_BYTES
  private end = CHUNK_BYTES

  encode(value: RlpValue, typeByte: number | undefined): Bytes {
    this.end = this.start
    this.item(value)
    if (typeByte !== undefined) this.byte(typeByte)
    const encoding = this.chunk.subarray(this.start, this.end)
    if (this.chunk.length === CHUNK_BYTES) return encoding
    this.chunk = Buffer.allocUnsafeSlow(CHUNK_BYTES)
    this.start = CHUNK_BYTES
    return encoding
  }

  private item(value: RlpValue): void {
    if (typeof value === 'number') this.number(value)
    else if (typeof value === 'bigint') this.bigint(value)
    else if (Array.isArray(value)) this.list(value)
    else if (ArrayBuffer.isView(value)) this.string(value)
    else this.bytes((value as EncodedRlp).rlp)
  }

  private list(items: readonly RlpValue[]): void {
    const before = this.end - this.start
    for (let index = items.length - 1; index >= 0; index--) this.item(items[index] as RlpValue)
    this.prefix(LIST_BASE, this.end - this.start - before)
  }

  private string(bytes: Bytes): void {
    this.bytes(bytes)
    if (bytes.length !== 1 || (bytes[0] as number) >= STRING_BASE) this.prefix(STRING_BASE, bytes.length)
  }

  private number(value: number): void {
    if (!Number.isInteger(value) || value < 0) throw new RangeError(`${value} is not an unsigned integer`)
    let length = 0
    for (let rest = value; rest > 0; rest = Math.floor(rest / 256), length++) this.byte(rest % 256)
    if (value === 0 || value >= STRING_BASE) this.byte(STRING_BASE + length)
  }

  private bigint(value: bigint): void {
    if (value <= MAX_SMALL_INTEGER) this.number(Number(value))
    else this.string(fromBigInt(value))
  }

  private prefix(base: number, payloadLength: number): void {
    this.claim(prefixLength(payloadLength))
    writePrefix(this.chunk, this.start, base, payloadLength)
  }

  private byte(value: number): void {
    this.claim(1)
    this.chunk[this.start] = value
  }

  private bytes(bytes: Bytes): void {
    this.claim(bytes.length)
    this.chunk.set(bytes, this.start)
  }

  private claim(length: number): void {
    if (length > this.start) this.moveToNewChunk(length)
    this.start -= length
  }

  private moveToNewChunk(room: number): void {
    const written = this.end - this.start
    const size = Math.max(CHUNK_BYTES, written + Math.max(written >> 1, room + 4 * MAX_PREFIX_BYTES))
    const chunk = Buffer.allocUnsafeSlow(size)
    this.chunk.copy(chunk, size - written, this.start, this.end)
    this.chunk = chunk
    this.start = size - written
    this.end = size
  }
}

const writer = new BackwardWriter()

/**
 * With a `typeByte`, gives an EIP-2718 envelope.
 * @example encodeRlp([1n, Buffer.from('cat'), []]) // c6 01 83636174 c0
 */
export function encodeRlp(value: RlpValue, typeByte?: number): Bytes {
  return writer.encode(value, typeByte)
}
