// The one reader of the text files that users give us, so that all of them may be saved in the same ways.
import { closeSync, fstatSync, openSync, readSync } from 'node:fs'
import { TextDecoder } from 'node:util'
import { codeOf, KeelsonError, messageOf } from './errors.ts'
import { KiB, MiB } from './units.ts'

export interface UserFileOptions {
  /** Names the file in messages, as in "genesis file". */
  readonly what: string
  /** 1 MiB unless given. */
  readonly maxBytes?: number | undefined
}

const CHUNK_BYTES = 64 * KiB

const REASONS = new Map<unknown, string>([
  ['ENOENT', 'it does not exist'],
  ['ENOTDIR', 'it does not exist'],
  ['EACCES', 'this user may not read it'],
  ['EISDIR', 'it is a folder'],
])

/** Words a failure to open or read a user's file. The code is `FILE_NOT_FOUND` or `FILE_UNREADABLE`. */
export function unreadableFile(what: string, path: string, cause: unknown): KeelsonError {
  const code = codeOf(cause) === 'ENOENT' ? 'FILE_NOT_FOUND' : 'FILE_UNREADABLE'
  const reason = REASONS.get(codeOf(cause)) ?? messageOf(cause)
  return new KeelsonError(code, `cannot read ${what} ${path}: ${reason}`, { cause })
}

/** Each is full but the last. Reads to the end rather than trusting a size, since a password may come through a pipe. */
function* chunksOf(path: string, { what, maxBytes = MiB }: UserFileOptions): Generator<Buffer> {
  function attempt<T>(work: () => T): T {
    try {
      return work()
    } catch (error) {
      throw unreadableFile(what, path, error)
    }
  }
  const file = attempt(() => openSync(path, 'r'))
  try {
    const { size } = attempt(() => fstatSync(file))
    for (let total = 0, length = CHUNK_BYTES; length === CHUNK_BYTES; ) {
      const chunk = Buffer.allocUnsafe(CHUNK_BYTES)
      length = attempt(() => fill(file, chunk))
      total += length
      if (Math.max(total, size) > maxBytes) {
        throw new KeelsonError('FILE_TOO_LARGE', `${what} ${path} is over ${maxBytes} bytes: is it the right file?`)
      }
      yield chunk.subarray(0, length)
    }
  } finally {
    closeSync(file)
  }
}

/** Gives how many bytes there were. */
function fill(file: number, chunk: Buffer): number {
  let filled = 0
  for (let read = 1; read > 0 && filled < chunk.length; filled += read) read = readSync(file, chunk.subarray(filled))
  return filled
}

/** The file's bytes as they are. Throws `FILE_NOT_FOUND`, `FILE_UNREADABLE` or `FILE_TOO_LARGE`. */
export function readUserFile(path: string, options: UserFileOptions): Buffer {
  return Buffer.concat([...chunksOf(path, options)])
}

/** With no byte-order mark, UTF-16 shows in the zero half of a first character that is ASCII. */
function encodingOf([first, second]: Buffer): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le'
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf-16be'
  return 'utf-8'
}

/** Decodes a text's chunks in turn. */
class TextPieces {
  private decoder: TextDecoder | undefined
  private isAtStart = true
  private endedInReturn = false

  next(chunk: Buffer, { isLast }: { isLast: boolean }): string | undefined {
    this.decoder ??= new TextDecoder(encodingOf(chunk), { fatal: true })
    let text: string
    try {
      text = this.decoder.decode(chunk, { stream: !isLast })
    } catch {
      return undefined
    }
    if (text.includes('\0')) return undefined
    if (this.isAtStart) text = text.replace(/^\uFEFF+/, '')
    if (this.endedInReturn) text = text.replace(/^\n/, '')
    this.isAtStart = false
    this.endedInReturn = text.endsWith('\r')
    return text.replace(/\r\n?/g, '\n')
  }
}

/** Decodes UTF-8 or UTF-16, drops byte-order marks and ends lines with `\n`. Undefined for any other bytes. */
export function decodeText(bytes: Buffer): string | undefined {
  return new TextPieces().next(bytes, { isLast: true })
}

/** As `readTextFile`, a piece at a time. */
export function* readTextPieces(
  path: string,
  options: UserFileOptions,
  onRead?: (bytes: number) => void,
): Generator<string> {
  const pieces = new TextPieces()
  for (const chunk of chunksOf(path, options)) {
    const text = pieces.next(chunk, { isLast: chunk.length < CHUNK_BYTES })
    if (text === undefined) {
      throw new KeelsonError('FILE_NOT_TEXT', `${options.what} ${path} is not UTF-8 or UTF-16 text: save it as UTF-8`)
    }
    onRead?.(chunk.length)
    yield text
  }
}

/**
 * Throws as `readUserFile` does, or `FILE_NOT_TEXT`.
 * @example readTextFile('keelson.toml', { what: 'config file' })
 */
export function readTextFile(path: string, options: UserFileOptions): string {
  return [...readTextPieces(path, options)].join('')
}
