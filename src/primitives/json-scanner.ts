import { KeelsonError } from '../runtime/errors.ts'
import { MiB } from '../runtime/units.ts'
import { exactNumber } from './exact-json.ts'

// Each matches whatever follows, to the end of the text at hand if it is cut short there.
const STRING = /"[^"\\\n]*(?:\\.[^"\\\n]*)*["\\]?/y
const WORD = /[\w.+-]*/y

const PLAIN_STRING = /^"[ !#-[\]-\uffff]*"$/
const NUMBER = /^-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?$/
const LITERALS = new Map<string, unknown>([
  ['true', true],
  ['false', false],
  ['null', null],
])

const MAX_TOKEN_CHARACTERS = 16 * MiB
const MAX_DEPTH = 512
const MAX_KEPT_VALUES = 100_000

/**
 * Reads what `parseEditedJson` does, a value at a time, from a text that is too long to hold. Throws `BAD_JSON`, and
 * never quotes the text, which could be a key that was given as the wrong file.
 * @example for (const name of json.members()) name === 'id' ? use(json.value()) : json.skip()
 */
export class JsonScanner {
  private readonly pieces: Iterator<string>
  /** The part at hand. */
  private text = ''
  private at = 0
  private earlierLines = 0
  private depth = 0
  private hasOpened = false
  private keptValues = 0

  constructor(pieces: Iterator<string>) {
    this.pieces = pieces
  }

  get nextIsObject(): boolean {
    return this.peek() === '{'
  }

  /** The names in the object that comes next. Read or skip each one's value before asking for another. */
  *members(limit = Number.POSITIVE_INFINITY): Generator<string> {
    for (let count = 1, more = this.open('}'); more; count++, more = this.proceed('}')) {
      if (count > limit) throw this.overLimit(`${limit} keys in one object`)
      if (this.peek() !== '"') throw this.error('expected a name in double quotes')
      const name = this.string()
      if (!this.take(':')) throw this.error("expected ':'")
      yield name
    }
  }

  /** The whole of the next value. */
  value(): unknown {
    if (++this.keptValues > MAX_KEPT_VALUES) throw this.overLimit(`${MAX_KEPT_VALUES} values`)
    if (this.nextIsObject) return Object.fromEntries(Array.from(this.members(), (name) => [name, this.value()]))
    return this.peek() === '[' ? Array.from(this.items(), () => this.value()) : this.scalar()
  }

  /** Passes the next value, and gives it with nothing inside: a list or an object is empty. */
  skip(): unknown {
    const first = this.peek()
    if (first !== '{' && first !== '[') return this.scalar()
    for (const _ of first === '{' ? this.members() : this.items()) this.skip()
    return first === '{' ? {} : []
  }

  end(): void {
    if (this.peek() !== undefined) throw this.error('there is more after its end')
  }

  private *items(): Generator<void> {
    for (let more = this.open(']'); more; more = this.proceed(']')) yield
  }

  /** Whether there is a first item. */
  private open(closer: string): boolean {
    if (++this.depth > MAX_DEPTH) throw this.overLimit(`${MAX_DEPTH} levels of nesting`)
    this.hasOpened = true
    this.at++
    return !this.close(closer)
  }

  /** Whether there is another item. */
  private proceed(closer: string): boolean {
    const hasComma = this.take(',')
    if (this.close(closer)) return false
    if (!hasComma) throw this.error(`expected ',' or '${closer}'`)
    return true
  }

  private close(closer: string): boolean {
    const closes = this.take(closer)
    if (closes) this.depth--
    return closes
  }

  private scalar(): unknown {
    if (this.peek() === '"') return this.string()
    const word = this.token(WORD)
    if (NUMBER.test(word)) return exactNumber(word)
    if (!LITERALS.has(word)) throw this.error('expected a value')
    return LITERALS.get(word)
  }

  private string(): string {
    const token = this.token(STRING)
    if (PLAIN_STRING.test(token)) return token.slice(1, -1)
    try {
      return JSON.parse(token)
    } catch {
      throw this.error('a string is not closed, or has a bad character')
    }
  }

  private token(pattern: RegExp): string {
    let length: number
    do {
      pattern.lastIndex = this.at
      pattern.test(this.text)
      length = pattern.lastIndex - this.at
      if (length > MAX_TOKEN_CHARACTERS) throw this.overLimit(`${MAX_TOKEN_CHARACTERS} characters in one value`)
    } while (this.at + length === this.text.length && this.readMore())
    this.at += length
    return this.text.slice(this.at - length, this.at)
  }

  private take(character: string): boolean {
    const isNext = this.peek() === character
    if (isNext) this.at++
    return isNext
  }

  /** The next character that is neither space nor comment. */
  private peek(): string | undefined {
    for (;;) {
      if (this.at + 2 > this.text.length && this.readMore()) continue
      const character = this.text[this.at]
      if (character === ' ' || character === '\n' || character === '\t') this.at++
      else if (character !== '/') return character
      else if (this.text[this.at + 1] === '/') this.skipComment('\n')
      else if (this.text[this.at + 1] === '*') this.skipComment('*/')
      else return character
    }
  }

  private skipComment(closer: string): void {
    this.at += 2
    do {
      const end = this.text.indexOf(closer, this.at)
      if (end >= 0) {
        this.at = end + closer.length
        return
      }
      this.at = Math.max(this.at, this.text.length - 1)
    } while (this.readMore())
    this.at = this.text.length
  }

  /** Drops what has been read. What is left at least doubles, so that a long token is not scanned again and again. */
  private readMore(): boolean {
    const left = this.text.slice(this.at)
    let more = ''
    while (more.length <= left.length) {
      const piece = this.pieces.next()
      if (piece.done) break
      more += piece.value
    }
    if (!more) return false
    this.earlierLines = this.line() - 1
    this.text = left + more
    this.at = 0
    return true
  }

  private line(): number {
    let line = this.earlierLines + 1
    for (let end = this.text.indexOf('\n'); end >= 0 && end < this.at; end = this.text.indexOf('\n', end + 1)) line++
    return line
  }

  private error(problem: string): KeelsonError {
    const where = `${this.at < this.text.length ? problem : 'it ends too soon'} on line ${this.line()}`
    return new KeelsonError('BAD_JSON', `not valid JSON: ${this.hasOpened ? where : 'it does not start with a brace'}`)
  }

  private overLimit(limit: string): KeelsonError {
    return new KeelsonError('BAD_JSON', `it has over ${limit}, on line ${this.line()}`)
  }
}
