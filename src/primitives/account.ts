import type { Bytes, Hash } from './bytes.ts'
import { EMPTY_CODE_HASH, EMPTY_TRIE_ROOT } from './keccak.ts'
import { DecodeError, type RlpReader, readList } from './rlp-decode.ts'
import { encodeRlp } from './rlp-encode.ts'

export interface Account {
  readonly nonce: bigint
  readonly balance: bigint
  readonly storageRoot: Hash
  readonly codeHash: Hash
}

export const EMPTY_ACCOUNT: Account = {
  nonce: 0n,
  balance: 0n,
  storageRoot: EMPTY_TRIE_ROOT,
  codeHash: EMPTY_CODE_HASH,
}

/** The form that the state trie holds. */
export function encodeAccount({ nonce, balance, storageRoot, codeHash }: Account): Bytes {
  return encodeRlp([nonce, balance, storageRoot, codeHash])
}

/** The form of snap/1 and the database, which leaves an empty storage root and code hash blank. */
export function encodeSlimAccount({ nonce, balance, storageRoot, codeHash }: Account): Bytes {
  return encodeRlp([
    nonce,
    balance,
    storageRoot.equals(EMPTY_TRIE_ROOT) ? 0 : storageRoot,
    codeHash.equals(EMPTY_CODE_HASH) ? 0 : codeHash,
  ])
}

function readHashOr(fields: RlpReader, blank: Hash): Hash {
  const bytes = fields.bytes()
  if (bytes.length === 0) return blank
  if (bytes.length !== 32) throw new DecodeError(`account has a hash of ${bytes.length} bytes`)
  return bytes
}

/** Reads either form. */
export function decodeAccount(raw: Bytes): Account {
  const fields = readList(raw)
  const account = {
    nonce: fields.uint64(),
    balance: fields.uint(),
    storageRoot: readHashOr(fields, EMPTY_TRIE_ROOT),
    codeHash: readHashOr(fields, EMPTY_CODE_HASH),
  }
  fields.end()
  return account
}
