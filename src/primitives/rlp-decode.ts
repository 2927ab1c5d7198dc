import { KeelsonError } from '../runtime/errors.ts'
import { type Bytes, toBigInt } from './bytes.ts'
import { LIST_BASE, MAX_SHORT_PAYLOAD, STRING_BASE } from './rlp-encode.ts'

/** The input is not the canonical encoding of what was expected. Always the fault of whoever sent it. */
export class DecodeError extends KeelsonError<'MALFORMED'> {
  constructor(message: string) {
    super('MALFORMED', message)
  }
}

export type RlpItem = Bytes | RlpItem[]

/** Far deeper than any Ethereum structure, and far shallower than the stack. */
const MAX_DEPTH = 1024
/** Six bytes of length describe more than any buffer holds. */
const MAX_LENGTH_BYTES = 6

/**
 * A cursor over consecutive RLP items. It accepts only canonical encodings, and allocates only for what is read.
 * @example
 * const fields = readList(data)
 * const point = { x: fields.uint(), y: fields.uint() }
 * fields.end()
 */
export class RlpReader {
  private readonly data: Bytes
  private readonly limit: number
  private at: number

  constructor(data: Bytes, start = 0, limit = data.length) {
    this.data = data
    this.at = start
    this.limit = limit
  }

  /** The offset of the next item in the underlying bytes. */
  get position(): number {
    return this.at
  }

  get hasMore(): boolean {
    return this.at < this.limit
  }

  get nextIsList(): boolean {
    return this.hasMore && (this.data[this.at] as number) >= LIST_BASE
  }

  /** Asserts that every item has been read. */
  end(): void {
    if (this.hasMore) throw new DecodeError('RLP has more items than expected')
  }

  bytes(): Bytes {
    return this.data.subarray(this.stepOverString(), this.at)
  }

  fixed(length: number): Bytes {
    const bytes = this.bytes()
    if (bytes.length !== length) throw new DecodeError(`RLP string has ${bytes.length} bytes, expected ${length}`)
    return bytes
  }

  hash(): Bytes {
    return this.fixed(32)
  }

  address(): Bytes {
    return this.fixed(20)
  }

  uint(maxBytes = 32): bigint {
    const start = this.stepOverString()
    if (this.at - start > maxBytes) throw new DecodeError(`RLP integer is longer than ${maxBytes} bytes`)
    if (start < this.at && this.data[start] === 0) throw new DecodeError('RLP integer has a leading zero')
    return toBigInt(this.data, start, this.at)
  }

  uint64(): bigint {
    return this.uint(8)
  }

  /** An integer that a JavaScript number holds exactly. */
  number(): number {
    const value = Number(this.uint64())
    if (!Number.isSafeInteger(value)) throw new DecodeError('RLP integer is above 2^53')
    return value
  }

  boolean(): boolean {
    const value = this.uint(1)
    if (value > 1n) throw new DecodeError('RLP boolean is neither 0 nor 1')
    return value === 1n
  }

  /** A reader over the items of the next list. */
  list(): RlpReader {
    if (this.hasMore && !this.nextIsList) throw new DecodeError('RLP has a string where a list was expected')
    return new RlpReader(this.data, this.stepOver(), this.at)
  }

  /** Reads the next list with `read`, which must take all of its items. */
  record<T>(read: (fields: RlpReader) => T): T {
    const fields = this.list()
    const value = read(fields)
    fields.end()
    return value
  }

  /** Reads the next list, calling `read` to take each item. */
  listOf<T>(read: (items: RlpReader) => T, maxItems = Number.POSITIVE_INFINITY): T[] {
    return this.list().rest(read, maxItems)
  }

  /** Reads the remaining items, calling `read` to take each. */
  rest<T>(read: (items: RlpReader) => T, maxItems = Number.POSITIVE_INFINITY): T[] {
    const values: T[] = []
    while (this.hasMore) {
      if (values.length >= maxItems) throw new DecodeError(`RLP list has more than ${maxItems} items`)
      values.push(read(this))
    }
    return values
  }

  /** The whole encoding of the next item. Its inside is not checked. */
  raw(): Bytes {
    const start = this.at
    this.stepOver()
    return this.data.subarray(start, this.at)
  }

  skip(): void {
    this.stepOver()
  }

  private stepOverString(): number {
    if (this.nextIsList) throw new DecodeError('RLP has a list where a string was expected')
    return this.stepOver()
  }

  /** Moves past the next item and returns where its payload starts. */
  private stepOver(): number {
    const { data, at, limit } = this
    if (at >= limit) throw new DecodeError('RLP has fewer items than expected')
    const first = data[at] as number
    if (first < STRING_BASE) return this.at++
    let start = at + 1
    let length = first - (first < LIST_BASE ? STRING_BASE : LIST_BASE)
    if (length > MAX_SHORT_PAYLOAD) {
      const lengthBytes = length - MAX_SHORT_PAYLOAD
      if (lengthBytes > MAX_LENGTH_BYTES || start + lengthBytes > limit) throw new DecodeError('RLP item is cut short')
      length = data.readUIntBE(start, lengthBytes)
      if (data[start] === 0 || length <= MAX_SHORT_PAYLOAD) throw new DecodeError('RLP length is not canonical')
      start += lengthBytes
    }
    if (start + length > limit) throw new DecodeError('RLP item is cut short')
    if (first === STRING_BASE + 1 && (data[start] as number) < STRING_BASE) {
      throw new DecodeError('RLP single byte is not canonical')
    }
    this.at = start + length
    return start
  }
}

/** Reads bytes that hold exactly one item. */
export function decodeWith<T>(data: Bytes, read: (reader: RlpReader) => T): T {
  const reader = new RlpReader(data)
  const value = read(reader)
  if (reader.hasMore) throw new DecodeError('RLP is followed by stray bytes')
  return value
}

/** A reader over the items of bytes that hold exactly one list. */
export function readList(data: Bytes): RlpReader {
  return decodeWith(data, (reader) => reader.list())
}

function readItem(reader: RlpReader, depth: number): RlpItem {
  if (depth > MAX_DEPTH) throw new DecodeError(`RLP is nested more than ${MAX_DEPTH} deep`)
  return reader.nextIsList ? reader.listOf((items) => readItem(items, depth + 1)) : reader.bytes()
}

/** Decodes with no schema. It allocates an object for each item, so prefer `RlpReader` for input from peers. */
export function decodeRlp(data: Bytes): RlpItem {
  return decodeWith(data, (reader) => readItem(reader, 0))
}

/** The full length of the item that `data` starts with, or undefined until enough of its prefix is there. */
export function itemLength(data: Bytes): number | undefined {
  const first = data[0]
  if (first === undefined) return undefined
  if (first < STRING_BASE) return 1
  const short = first - (first < LIST_BASE ? STRING_BASE : LIST_BASE)
  if (short <= MAX_SHORT_PAYLOAD) return 1 + short
  const prefixEnd = 1 + short - MAX_SHORT_PAYLOAD
  return data.length < prefixEnd ? undefined : prefixEnd + Number(toBigInt(data, 1, prefixEnd))
}
