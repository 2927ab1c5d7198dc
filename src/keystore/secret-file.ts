// Files that hold 32 secret bytes as hex: node keys, account keys to import, and the Engine API's JWT secret.
// No message here ever quotes a file's contents.
import { existsSync } from 'node:fs'
import { type Bytes, fromKey, keyOf, toHex } from '../primitives/bytes.ts'
import { generatePrivateKey, isPrivateKey, type PrivateKey } from '../primitives/secp256k1.ts'
import { writeFileAtomically } from '../runtime/atomic-file.ts'
import { KeelsonError } from '../runtime/errors.ts'
import type { Random } from '../runtime/random.ts'
import { readTextFile } from '../runtime/text-file.ts'
import { KiB } from '../runtime/units.ts'

const SECRET_BYTES = 32
const MAX_FILE_BYTES = 4 * KiB

function parseSecret(text: string, source: string): Bytes {
  const digits = text.trim().replace(/^0x/i, '')
  const refuse = (found: string): KeelsonError =>
    new KeelsonError('BAD_SECRET', `${source} must hold ${2 * SECRET_BYTES} hex digits, but has ${found}`)
  if (/[^0-9a-f]/i.test(digits)) throw refuse('other characters')
  if (digits.length !== 2 * SECRET_BYTES) throw refuse(String(digits.length))
  return fromKey(digits)
}

/**
 * Throws `BAD_SECRET`.
 * @example parsePrivateKey(flags.nodekeyhex, '--nodekeyhex')
 */
export function parsePrivateKey(text: string, source: string): PrivateKey {
  const key = parseSecret(text, source)
  if (!isPrivateKey(key)) throw new KeelsonError('BAD_SECRET', `${source} is outside the range of secp256k1 keys`)
  return key
}

/** @example readPrivateKeyFile(path, 'node key file') */
export function readPrivateKeyFile(path: string, what: string): PrivateKey {
  return parsePrivateKey(readTextFile(path, { what, maxBytes: MAX_FILE_BYTES }), `${what} ${path}`)
}

/** A file that is there and damaged is an error, and is never replaced. */
export function loadOrCreateNodeKey(path: string, random: Random): PrivateKey {
  if (!existsSync(path)) writeFileAtomically(path, [keyOf(generatePrivateKey(random))])
  return readPrivateKeyFile(path, 'node key file')
}

/** A file that is there and damaged is an error, and is never replaced. */
export function loadOrCreateJwtSecret(path: string, random: Random): Bytes {
  const what = 'JWT secret file'
  if (!existsSync(path)) writeFileAtomically(path, [toHex(random.bytes(SECRET_BYTES))])
  return parseSecret(readTextFile(path, { what, maxBytes: MAX_FILE_BYTES }), `${what} ${path}`)
}
