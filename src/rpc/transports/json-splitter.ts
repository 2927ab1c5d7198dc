import { ByteCollector } from '../../runtime/byte-collector.ts'
import { KeelsonError } from '../../runtime/errors.ts'

const [QUOTE, BACKSLASH, NEWLINE, SPACE, OPEN_BRACE, CLOSE_BRACE, OPEN_BRACKET, CLOSE_BRACKET] =
  Buffer.from('"\\\n {}[]')

/** Cuts a stream into JSON objects and arrays, which clients send with or without a line end between them. */
export class JsonSplitter {
  private readonly maxBytes: number
  private message = new ByteCollector()
  private started = false
  private depth = 0
  private inString = false
  private escaped = false

  constructor(maxBytes: number) {
    this.maxBytes = maxBytes
  }

  /** How much has come of a message that is not whole yet. */
  get partialBytes(): number {
    return this.message.length
  }

  /** Anything else comes out a line at a time, for the parser to refuse. Throws `MESSAGE_TOO_LARGE`. */
  *push(chunk: Buffer): Generator<string> {
    let start = 0
    for (let at = 0; at < chunk.length; at++) {
      const byte = chunk[at] as number
      if (!this.started && byte <= (SPACE as number)) start = at + 1
      else if (this.ends(byte)) {
        this.keep(chunk.subarray(start, at + 1))
        start = at + 1
        yield this.take()
      }
    }
    if (start < chunk.length) this.keep(chunk.subarray(start))
  }

  private ends(byte: number): boolean {
    this.started = true
    if (byte === NEWLINE) return this.inString || this.depth === 0
    if (this.escaped) this.escaped = false
    else if (byte === QUOTE) this.inString = !this.inString
    else if (this.inString) this.escaped = byte === BACKSLASH
    else if (byte === OPEN_BRACE || byte === OPEN_BRACKET) this.depth++
    else if (byte === CLOSE_BRACE || byte === CLOSE_BRACKET) return --this.depth <= 0
    return false
  }

  private keep(piece: Buffer): void {
    if (this.message.length + piece.length > this.maxBytes) {
      throw new KeelsonError('MESSAGE_TOO_LARGE', `message too large: the limit is ${this.maxBytes} bytes`)
    }
    this.message.add(piece)
  }

  private take(): string {
    const text = this.message.join().toString()
    this.message = new ByteCollector()
    this.depth = 0
    this.started = this.inString = this.escaped = false
    return text
  }
}
