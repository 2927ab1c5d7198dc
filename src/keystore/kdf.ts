import { pbkdf2, scrypt } from 'node:crypto'
import { promisify } from 'node:util'
import { asBytes, type Bytes } from '../primitives/bytes.ts'
import type { JsonField } from '../primitives/json-field.ts'
import { GiB } from '../runtime/units.ts'

export interface ScryptCost {
  readonly n: number
  readonly r: number
  readonly p: number
}

/** A file may ask for more, but uses only these, and they do not depend on how many follow. */
export const DERIVED_KEY_BYTES = 32

// A key file must not be able to exhaust the machine. Each limit is 4 to 40 times what geth asks for.
const MAX_SCRYPT_BYTES = GiB
const MAX_SCRYPT_WORK = 2 ** 25
const MAX_PBKDF2_ROUNDS = 10_000_000

export async function deriveWithScrypt(password: Bytes, salt: Bytes, { n, r, p }: ScryptCost): Promise<Bytes> {
  const options = { N: n, r, p, maxmem: 2 * MAX_SCRYPT_BYTES }
  // OpenSSL enforces RFC 7914's N < 2^(16 r), which geth does not and the format's own example breaks.
  if (n >= 2 ** (16 * r)) {
    const { scryptAsync } = await import('@noble/hashes/scrypt.js')
    return asBytes(await scryptAsync(password, salt, { ...options, dkLen: DERIVED_KEY_BYTES }))
  }
  return new Promise((resolve, reject) =>
    scrypt(password, salt, DERIVED_KEY_BYTES, options, (error, key) => (error ? reject(error) : resolve(key))),
  )
}

function readScryptCost(params: JsonField): ScryptCost {
  const [n, r, p] = [params.field('n').count(), params.field('r').count(), params.field('p').count()]
  if (n < 2 || !Number.isInteger(Math.log2(n)) || r < 1 || p < 1) {
    throw params.error('must have a power of two for n, and an r and p of at least 1')
  }
  if (128 * r * Math.max(n, p) > MAX_SCRYPT_BYTES || n * r * p > MAX_SCRYPT_WORK) {
    throw params.error('asks for more memory or time than Keelson allows')
  }
  return { n, r, p }
}

/** Checks the key derivation that a key file's `crypto` object describes, and returns it as a function. */
export function readKdf(crypto: JsonField): (password: Bytes) => Promise<Bytes> {
  const kind = crypto.field('kdf')
  const params = crypto.field('kdfparams')
  const salt = params.field('salt').bytes()
  const length = params.field('dklen')
  if (length.count() < DERIVED_KEY_BYTES) throw length.error(`must be at least ${DERIVED_KEY_BYTES}`)
  if (kind.text().toLowerCase() === 'scrypt') {
    const cost = readScryptCost(params)
    return (password) => deriveWithScrypt(password, salt, cost)
  }
  if (kind.text().toLowerCase() !== 'pbkdf2') throw kind.error('must be scrypt or pbkdf2')
  const prf = params.field('prf')
  if (prf.text().toLowerCase() !== 'hmac-sha256') throw prf.error('must be hmac-sha256')
  const rounds = params.field('c').count()
  if (rounds < 1 || rounds > MAX_PBKDF2_ROUNDS) throw params.error(`must have a c from 1 to ${MAX_PBKDF2_ROUNDS}`)
  return (password) => promisify(pbkdf2)(password, salt, rounds, DERIVED_KEY_BYTES, 'sha256')
}
