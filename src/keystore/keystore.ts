// A folder of key files, named and laid out as geth's.
import { readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { type Address, keyOf, toHex } from '../primitives/bytes.ts'
import { JsonField } from '../primitives/json-field.ts'
import { addressOf, generatePrivateKey, type PrivateKey, publicKeyOf } from '../primitives/secp256k1.ts'
import { writeFileAtomically } from '../runtime/atomic-file.ts'
import type { Clock } from '../runtime/clock.ts'
import { codeOf, KeelsonError } from '../runtime/errors.ts'
import { readTextFile, unreadableFile } from '../runtime/text-file.ts'
import { KiB } from '../runtime/units.ts'
import { decryptKey, type EncryptOptions, encryptKey } from './key-file.ts'
import type { Password } from './password.ts'

export interface StoredAccount {
  readonly address: Address
  readonly path: string
}

export interface NewAccountOptions extends EncryptOptions {
  readonly clock: Clock
}

/** A key file is about 500 bytes. */
const MAX_FILE_BYTES = 64 * KiB

function readKeyFile(path: string): unknown {
  const text = readTextFile(path, { what: 'key file', maxBytes: MAX_FILE_BYTES })
  try {
    return JSON.parse(text)
  } catch {
    // The parser's message quotes the text, which could be a bare key.
    throw new KeelsonError('BAD_KEY_FILE', `key file ${path} is not valid JSON`)
  }
}

function namesIn(folder: string): string[] {
  try {
    return readdirSync(folder).filter((name) => !name.startsWith('.') && !name.endsWith('~'))
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return []
    throw unreadableFile('keystore folder', folder, error)
  }
}

/** `skipped` says what is wrong with each file that is not a key file. */
function scan(folder: string): { accounts: StoredAccount[]; skipped: string[] } {
  const accounts: StoredAccount[] = []
  const skipped: string[] = []
  for (const name of namesIn(folder).sort()) {
    const path = join(folder, name)
    if (!statSync(path, { throwIfNoEntry: false })?.isFile()) continue
    try {
      accounts.push({ address: new JsonField(readKeyFile(path)).field('address').bytes(20), path })
    } catch (error) {
      if (!(error instanceof KeelsonError)) throw error
      skipped.push(error.code === 'BAD_FIELD' ? `in ${path}, ${error.message}` : error.message)
    }
  }
  return { accounts, skipped }
}

/** In order of file name, which is order of age. Files that are not key files are passed over. */
export function listAccounts(folder: string): StoredAccount[] {
  return scan(folder).accounts
}

/** Throws `ACCOUNT_EXISTS`. */
export async function importAccount(
  folder: string,
  key: PrivateKey,
  password: Password,
  options: NewAccountOptions,
): Promise<StoredAccount> {
  const address = addressOf(publicKeyOf(key))
  const existing = listAccounts(folder).find((account) => account.address.equals(address))
  if (existing) throw new KeelsonError('ACCOUNT_EXISTS', `account ${toHex(address)} is already in ${existing.path}`)
  const contents = await encryptKey(key, password, options)
  const time = new Date(options.clock.now()).toISOString().replaceAll(':', '-').replace('Z', '000000Z')
  const path = join(folder, `UTC--${time}--${keyOf(address)}`)
  writeFileAtomically(path, [JSON.stringify(contents)])
  return { address, path }
}

export function createAccount(folder: string, password: Password, options: NewAccountOptions): Promise<StoredAccount> {
  return importAccount(folder, generatePrivateKey(options.random), password, options)
}

/** Throws `UNKNOWN_ACCOUNT`, `WRONG_PASSWORD` or `BAD_KEY_FILE`. */
export async function unlockAccount(folder: string, address: Address, password: Password): Promise<PrivateKey> {
  const { accounts, skipped } = scan(folder)
  const account = accounts.find((candidate) => candidate.address.equals(address))
  if (!account) {
    const hint = skipped.length > 0 ? ` (${skipped.slice(0, 3).join('; ')})` : ''
    throw new KeelsonError('UNKNOWN_ACCOUNT', `no key file for ${toHex(address)} in ${folder}${hint}`)
  }
  const json = readKeyFile(account.path)
  try {
    return await decryptKey(json, password)
  } catch (cause) {
    if (!(cause instanceof KeelsonError)) throw cause
    const code = cause.code === 'WRONG_PASSWORD' ? cause.code : 'BAD_KEY_FILE'
    throw new KeelsonError(code, `cannot unlock ${account.path}: ${cause.message}`, { cause })
  }
}
