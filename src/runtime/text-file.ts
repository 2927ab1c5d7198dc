// The one reader of the text files that users give us, so that all of them may be saved in the same ways.
import { closeSync, openSync, readSync } from 'node:fs'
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

/** Reads to the end rather than asking for a size, since a password may come through a pipe. */
function readPast(path: string, limitBytes: number): Buffer {
  const file = openSync(path, 'r')
  try {
    const chunk = Buffer.allocUnsafe(CHUNK_BYTES)
    const pieces: Buffer[] = []
    for (let total = 0; total <= limitBytes; ) {
      const length = readSync(file, chunk)
      if (length === 0) break
      pieces.push(Buffer.from(chunk.subarray(0, length)))
      total += length
    }
    return Buffer.concat(pieces)
  } finally {
    closeSync(file)
  }
}

/** The file's bytes as they are. Throws `FILE_NOT_FOUND`, `FILE_UNREADABLE` or `FILE_TOO_LARGE`. */
export function readUserFile(path: string, { what, maxBytes = MiB }: UserFileOptions): Buffer {
  let bytes: Buffer
  try {
    bytes = readPast(path, maxBytes)
  } catch (error) {
    throw unreadableFile(what, path, error)
  }
  if (bytes.length > maxBytes) {
    throw new KeelsonError('FILE_TOO_LARGE', `${what} ${path} is over ${maxBytes} bytes: is it the right file?`)
  }
  return bytes
}

/** With no byte-order mark, UTF-16 shows in the zero half of a first character that is ASCII. */
function encodingOf([first, second]: Buffer): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le'
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf-16be'
  return 'utf-8'
}

/** Decodes UTF-8 or UTF-16, drops byte-order marks and ends lines with `\n`. Undefined for any other bytes. */
export function decodeText(bytes: Buffer): string | undefined {
  let text: string
  try {
    text = new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes)
  } catch {
    return undefined
  }
  return text.includes('\0') ? undefined : text.replace(/^\uFEFF+/, '').replace(/\r\n?/g, '\n')
}

/**
 * Throws as `readUserFile` does, or `FILE_NOT_TEXT`.
 * @example readTextFile('keelson.toml', { what: 'config file' })
 */
export function readTextFile(path: string, options: UserFileOptions): string {
  const text = decodeText(readUserFile(path, options))
  if (text === undefined) {
    throw new KeelsonError('FILE_NOT_TEXT', `${options.what} ${path} is not UTF-8 or UTF-16 text: save it as UTF-8`)
  }
  return text
}
