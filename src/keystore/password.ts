import { existsSync } from 'node:fs'
import { basename } from 'node:path'
import { type Bytes, keyOf } from '../primitives/bytes.ts'
import { KeelsonError } from '../runtime/errors.ts'
import { decodeText, readUserFile } from '../runtime/text-file.ts'
import { KiB } from '../runtime/units.ts'

export interface Password {
  /** What its owner would type. New keys are encrypted with this. */
  readonly typed: Bytes
  /** What to try on an existing key, in order. */
  readonly spellings: readonly Bytes[]
}

const MAX_FILE_BYTES = 64 * KiB

export function typedPassword(text: string): Password {
  return { typed: Buffer.from(text), spellings: [Buffer.from(text)] }
}

/** Lines as geth sees them: bytes split at LF, less any CR at the end. */
function rawLines(bytes: Bytes): Bytes[] {
  const lines = bytes.toString('latin1').split('\n')
  return lines.map((line) => Buffer.from(line.replace(/(?<!\r)\r+$/, ''), 'latin1'))
}

/**
 * The password for the account at `index` among those to unlock: one a line, and the last line serves the rest.
 * geth takes a byte-order mark or UTF-16 as part of the password, so a line is tried as it is, then decoded,
 * then without spaces around it, and then with its accents composed, as wallet libraries have them.
 */
export function readPasswordFile(path: string, index = 0): Password {
  if (basename(path) === path && !existsSync(path)) {
    // It is not quoted, because people put the password itself here by mistake.
    throw new KeelsonError('FILE_NOT_FOUND', '--password takes the path of a file, and there is no such file here')
  }
  const bytes = readUserFile(path, { what: 'password file', maxBytes: MAX_FILE_BYTES })
  const raw = rawLines(bytes)
  const decoded = decodeText(bytes)?.split('\n')
  const lastLine = (decoded ?? raw).findLastIndex((line) => line.length > 0)
  const at = Math.max(0, Math.min(index, lastLine))
  const asItIs = raw[at] ?? Buffer.from(decoded?.[at] ?? '')
  // A file that is not Unicode is in some code page, and the Western one costs little to try.
  const text = decoded?.[at] ?? asItIs.toString('latin1')
  const typed = decoded ? Buffer.from(text) : asItIs
  const spellings = [asItIs, Buffer.from(text), Buffer.from(text.trim()), Buffer.from(text.normalize('NFKC'))]
  return { typed, spellings: [...new Map(spellings.map((spelling) => [keyOf(spelling), spelling])).values()] }
}
