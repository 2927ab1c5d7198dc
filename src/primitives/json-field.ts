// Reads JSON that people wrote for geth, accepting what geth accepts and naming the field when something is wrong.
import { KeelsonError } from '../runtime/errors.ts'
import { suggestion } from '../runtime/suggest.ts'
import { type Bytes, fromKey, padLeft } from './bytes.ts'

const MAX_SHOWN_CHARACTERS = 70

/**
 * A value and where it stands in its document. Each reader throws `BAD_FIELD`.
 * @example new JsonField({ GasLimit: '0x10' }).field('gasLimit').uint(64) // 16n
 */
export class JsonField {
  readonly value: unknown
  readonly path: string
  private members: [string, JsonField][] | undefined

  constructor(value: unknown, path = '') {
    this.value = value
    this.path = path
  }

  /** @param problem completes a sentence that starts with the field's name */
  error(problem: string): KeelsonError {
    return new KeelsonError('BAD_FIELD', `${this.path || 'the top level'} ${problem}`)
  }

  /** An object's members, with their names as written. Members that are null count as absent. */
  entries(): readonly [string, JsonField][] {
    const { value } = this
    if (typeof value !== 'object' || value === null || Array.isArray(value)) throw this.expected('an object')
    this.members ??= Object.entries(value)
      .filter(([, member]) => member !== null && member !== undefined)
      .map(([name, member]) => [name, this.child(name, member)])
    return this.members
  }

  items(): JsonField[] {
    if (!Array.isArray(this.value)) throw this.expected('a list')
    return this.value.map((item, index) => new JsonField(item, `${this.path}[${index}]`))
  }

  /** The member with any of these names. As in Go, letter case is ignored and the last match wins. */
  optional(...names: string[]): JsonField | undefined {
    const wanted = names.map((name) => name.toLowerCase())
    return this.entries().findLast(([name]) => wanted.includes(name.trim().toLowerCase()))?.[1]
  }

  /** A number that two clients know by different names. Where both are given they must agree. */
  eitherNumber(name: string, synonym: string): JsonField | undefined {
    const [first, second] = [this.optional(name), this.optional(synonym)]
    if (first && second && first.uint(256) !== second.uint(256)) {
      throw second.error(`is another name for ${first.path}, and differs from it: remove one`)
    }
    return first ?? second
  }

  field(name: string): JsonField {
    const member = this.optional(name)
    if (!member) throw this.child(name, undefined).error('is missing')
    return member
  }

  /** Unknown members are passed over, as in geth. But one that is nearly a known name was meant to count. */
  refuseSlips(known: readonly string[]): void {
    for (const [name, member] of this.entries()) {
      const folded = name.trim().toLowerCase()
      const hint = known.some((other) => other.toLowerCase() === folded) ? '' : suggestion(folded, known)
      if (hint) throw member.error(`is not a known key${hint}`)
    }
  }

  text(): string {
    if (typeof this.value !== 'string') throw this.expected('a string')
    return this.value.trim()
  }

  boolean(): boolean {
    const word = String(this.value).trim().toLowerCase()
    if (word !== 'true' && word !== 'false') throw this.expected('true or false')
    return word === 'true'
  }

  /** A bare number, or a string that is hexadecimal after `0x` and decimal otherwise. */
  uint(bits: number): bigint {
    const { value } = this
    if (typeof value === 'number' && value > Number.MAX_SAFE_INTEGER) {
      throw this.error(`is ${value}, which may have been rounded: write every digit, in quotes`)
    }
    const isScalar = typeof value === 'string' || typeof value === 'number' || typeof value === 'bigint'
    const digits = String(value).trim()
    if (!isScalar || !/^(\d{0,100}|0x[0-9a-f]{0,100})$/i.test(digits)) {
      throw this.expected('a whole number, in decimal or in hex after 0x')
    }
    const integer = digits.toLowerCase() === '0x' ? 0n : BigInt(digits)
    if (integer >> BigInt(bits) !== 0n) throw this.error(`does not fit in ${bits} bits`)
    return integer
  }

  /** An integer that a JavaScript number holds exactly. */
  count(): number {
    return Number(this.uint(53))
  }

  /** Hex, with or without `0x`. */
  bytes(length?: number): Bytes {
    const digits = this.hexDigits()
    if (length !== undefined && digits.length !== 2 * length) {
      throw this.error(`has ${digits.length} hex digits, and must have ${2 * length}`)
    }
    if (digits.length % 2 !== 0) throw this.error('has an odd number of hex digits')
    return fromKey(digits)
  }

  /** Up to 32 bytes of hex, padded on the left. */
  word(): Bytes {
    const digits = this.hexDigits()
    if (digits.length > 64) throw this.error(`has ${digits.length} hex digits, and may have at most 64`)
    return padLeft(fromKey(digits.length % 2 === 0 ? digits : `0${digits}`), 32)
  }

  /** A member, which need not be in `value`. */
  child(name: string, value: unknown): JsonField {
    const shown = /^\w{1,70}$/.test(name) ? name : describe(name)
    return new JsonField(value, this.path ? `${this.path}.${shown}` : shown)
  }

  private hexDigits(): string {
    const digits = typeof this.value === 'string' ? this.text().replace(/^0x/i, '') : undefined
    if (digits === undefined || /[^0-9a-f]/i.test(digits)) throw this.expected('a string of hex digits')
    return digits
  }

  private expected(what: string): KeelsonError {
    return this.error(`must be ${what}, not ${describe(this.value)}`)
  }
}

function describe(value: unknown): string {
  if (typeof value === 'object' && value !== null) return Array.isArray(value) ? 'a list' : 'an object'
  if (typeof value !== 'string') return String(value)
  return JSON.stringify(value.length > MAX_SHOWN_CHARACTERS ? `${value.slice(0, MAX_SHOWN_CHARACTERS)}...` : value)
}
