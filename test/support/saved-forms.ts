import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { temporaryFolder } from './temporary.ts'

const crlf = (text) => text.replaceAll('\n', '\r\n')

/** The ways in which editors and shells save the same text. */
export const SAVED_FORMS = {
  'UTF-8': (text) => Buffer.from(text),
  'UTF-8 with a mark': (text) => Buffer.from(`\uFEFF${text}`),
  CRLF: (text) => Buffer.from(crlf(text)),
  'UTF-16 as PowerShell saves it': (text) => Buffer.from(`\uFEFF${crlf(text)}`, 'utf16le'),
  'UTF-16 with no mark': (text) => Buffer.from(text, 'utf16le'),
  'big-endian UTF-16': (text) => Buffer.from(`\uFEFF${text}`, 'utf16le').swap16(),
}

/** A file that is removed when the running test ends. */
export function temporaryFile(contents, name = 'file') {
  const path = join(temporaryFolder(), name)
  writeFileSync(path, contents)
  return path
}
