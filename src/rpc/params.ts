// Readers of JSON-RPC parameters. They accept what geth accepts, and their errors name the argument and field.
import { isDeepStrictEqual } from 'node:util'
import { type Address, type Bytes, fromKey, type Hash, type Key, keyOf } from '../primitives/bytes.ts'
import { RpcCode, RpcError } from './errors.ts'
import { foldName, membersOf } from './request-json.ts'

/** Throws `BadValue`. */
export type Parser<T> = (value: unknown) => T
export type Parsed<P> = { -readonly [K in keyof P]: P[K] extends Parser<infer T> ? T : never }

/** Says what is wrong with a value. The readers around it add where it stands. */
export class BadValue extends Error {
  path = ''
}

const HEX_DIGITS = /^0x[0-9a-f]*$/i
const MAX_SHOWN_KEY_CHARACTERS = 70

export function invalidParams(message: string): RpcError {
  return new RpcError(RpcCode.invalidParams, message)
}

function within<T>(step: string | number, parse: Parser<T>, value: unknown): T {
  try {
    return parse(value)
  } catch (error) {
    if (error instanceof BadValue) {
      error.path = (typeof step === 'number' ? `[${step}]` : `.${step.slice(0, MAX_SHOWN_KEY_CHARACTERS)}`) + error.path
    }
    throw error
  }
}

/** @example const [address, block] = readParams(params, asAddress, optional(asBlockSelector)) */
export function readParams<const P extends readonly Parser<unknown>[]>(
  params: readonly unknown[],
  ...parsers: P
): Parsed<P> {
  if (params.length > parsers.length) throw invalidParams(`too many arguments, want at most ${parsers.length}`)
  return parsers.map((parse, index) => {
    try {
      return parse(params[index])
    } catch (error) {
      if (!(error instanceof BadValue)) throw error
      if (params[index] === undefined) throw invalidParams(`missing value for required argument ${index}`)
      const field = error.path && `${error.path.replace(/^\./, '')}: `
      throw invalidParams(`invalid argument ${index}: ${field}${error.message}`)
    }
  }) as Parsed<P>
}

function expected(what: string, value: unknown): BadValue {
  if (value === undefined) return new BadValue(`missing; expected ${what}`)
  const found = value === null ? 'null' : Array.isArray(value) ? 'array' : typeof value
  return new BadValue(`expected ${what}, got ${found}`)
}

/** Null counts as absent. */
export function optional<T>(parse: Parser<T>): Parser<T | undefined>
export function optional<T>(parse: Parser<T>, fallback: T): Parser<T>
export function optional<T>(parse: Parser<T>, fallback?: T): Parser<T | undefined> {
  return (value) => (value === undefined || value === null ? fallback : parse(value))
}

export function asBoolean(value: unknown): boolean {
  if (typeof value !== 'boolean') throw expected('true or false', value)
  return value
}

export function asString(value: unknown): string {
  if (typeof value !== 'string') throw expected('a string', value)
  return value
}

export function asNumber(value: unknown): number {
  if (typeof value !== 'number') throw expected('a number', value)
  return value
}

export function oneOf<const T extends string>(...choices: T[]): Parser<T> {
  return (value) => {
    if (!choices.includes(value as T)) throw new BadValue(`expected one of ${choices.join(', ')}`)
    return value as T
  }
}

function hexDigits(value: unknown): string {
  if (typeof value !== 'string') throw expected('a hex string', value)
  if (HEX_DIGITS.test(value)) return value.slice(2)
  throw new BadValue(/^0x/i.test(value) ? 'invalid hex string' : 'hex string without 0x prefix')
}

export function asData(value: unknown): Bytes {
  const digits = value === '' ? '' : hexDigits(value)
  if (digits.length % 2 !== 0) throw new BadValue('hex string of odd length')
  return fromKey(digits)
}

export function dataOfLength(bytes: number): Parser<Bytes> {
  return (value) => {
    const digits = hexDigits(value)
    if (digits.length !== 2 * bytes) throw new BadValue(`hex string has length ${digits.length}, want ${2 * bytes}`)
    return fromKey(digits)
  }
}

export const asAddress: Parser<Address> = dataOfLength(20)
export const asHash: Parser<Hash> = dataOfLength(32)

/** The empty string is zero, as in geth. */
export function quantityOf(bits: number): Parser<bigint> {
  return (value) => {
    if (value === '') return 0n
    const digits = hexDigits(value)
    if (digits === '') throw new BadValue('hex string "0x"')
    if (digits.length > 1 && digits[0] === '0') throw new BadValue('hex number with leading zero digits')
    if (digits.length > bits / 4) throw new BadValue(`hex number > ${bits} bits`)
    return BigInt(`0x${digits}`)
  }
}

export const asQuantity: Parser<bigint> = quantityOf(256)
export const asUint64: Parser<bigint> = quantityOf(64)

/** A block number or a position. One too large to be exact is past every chain's end all the same. */
export function asIndex(value: unknown): number {
  // Not zero here: a script's unset variable must not rewind a chain to its genesis.
  if (value === '') throw new BadValue('empty hex string')
  return Number(asUint64(value))
}

/** A JSON number, or a decimal or hex string. */
export function asCount(value: unknown): number {
  const count = typeof value === 'string' && /^(\d+|0x[0-9a-f]+)$/i.test(value) ? Number(value) : value
  if (!Number.isInteger(count) || (count as number) < 0) throw new BadValue('expected a whole number')
  return count as number
}

export function listOf<T>(parse: Parser<T>, maxItems = Number.POSITIVE_INFINITY): Parser<T[]> {
  return (value) => {
    if (!Array.isArray(value)) throw expected('an array', value)
    if (value.length > maxItems) throw new BadValue(`has ${value.length} items; the limit is ${maxItems}`)
    return value.map((item, index) => within(index, parse, item))
  }
}

export function asObject(value: unknown): Readonly<Record<string, unknown>> {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) throw expected('an object', value)
  return value as Record<string, unknown>
}

const holdsObjects = (value: unknown): boolean =>
  Array.isArray(value) ? value.some(holdsObjects) : typeof value === 'object' && value !== null

/** Which value counts for a member that is given twice. Go checks both and keeps the later, with two exceptions. */
function laterOf(earlier: unknown, later: unknown, parse: Parser<unknown>): unknown {
  if (earlier === null || isDeepStrictEqual(earlier, later)) return later
  // It would blend the two, in a way that no caller can have meant.
  if (holdsObjects(earlier) && holdsObjects(later)) throw new BadValue('is given twice')
  parse(earlier)
  return later === null && (typeof earlier === 'boolean' || typeof earlier === 'number') ? earlier : later
}

/**
 * Reads an object as Go reads a struct: names match in any letter case, members that `fields` does not name are
 * ignored, and null is an object with no members.
 * @example objectOf({ to: asAddress, value: optional(asQuantity, 0n) })
 */
export function objectOf<const P extends Record<string, Parser<unknown>>>(fields: P): Parser<Parsed<P>> {
  const parsers = Object.entries(fields)
  const bySpelling = new Map(parsers.flatMap((field) => [field[0], foldName(field[0])].map((name) => [name, field])))
  return (value) => {
    const object = asObject(value === null ? {} : value)
    const given = new Map<string, unknown>()
    for (const [spelling, item] of membersOf(object)) {
      const field = bySpelling.get(spelling) ?? bySpelling.get(foldName(spelling))
      if (!field || item === undefined) continue
      const [name, parse] = field
      given.set(name, given.has(name) ? within(name, () => laterOf(given.get(name), item, parse), item) : item)
    }
    const result: Record<string, unknown> = {}
    for (const [name, parse] of parsers) {
      // An object that is passed in process may inherit a member.
      const member = within(name, parse, given.has(name) ? given.get(name) : object[name])
      // Most are absent, and each that is set costs time on the way to a worker.
      if (member !== undefined) result[name] = member
    }
    return result as Parsed<P>
  }
}

/** An object that is used as a map. Of two spellings of one key, the later counts. */
export function entriesOf<V>(parseKey: Parser<Bytes>, parseValue: Parser<V>): Parser<[Bytes, V][]> {
  return (value) => {
    const entries = new Map<Key, [Bytes, V]>()
    for (const [spelling, item] of membersOf(asObject(value))) {
      const key = within(spelling, parseKey, spelling)
      entries.set(keyOf(key), [key, within(spelling, parseValue, item)])
    }
    return [...entries.values()]
  }
}

const BLOCK_TAGS = ['earliest', 'latest', 'pending', 'safe', 'finalized'] as const

export type BlockNumberOrTag = number | (typeof BLOCK_TAGS)[number]
export type BlockSelector = BlockNumberOrTag | { readonly hash: Hash; readonly requireCanonical?: boolean | undefined }

export function asBlockNumber(value: unknown): BlockNumberOrTag {
  return BLOCK_TAGS.find((tag) => tag === value) ?? asIndex(value)
}

const asBlockObject = objectOf({
  blockNumber: optional(asBlockNumber),
  blockHash: optional(asHash),
  requireCanonical: optional(asBoolean),
})

/** A number, a tag, a hash, or the object of EIP-1898. */
export function asBlockSelector(value: unknown): BlockSelector {
  if (typeof value !== 'object' || value === null) {
    return typeof value === 'string' && value.length === 66 ? { hash: asHash(value) } : asBlockNumber(value)
  }
  const { blockNumber, blockHash, requireCanonical } = asBlockObject(value)
  if (blockHash && blockNumber === undefined) return { hash: blockHash, requireCanonical }
  if (!blockHash && blockNumber !== undefined) return blockNumber
  throw new BadValue('expected either blockHash or blockNumber')
}
