// The items of requests and replies. Where the specification and geth differ, these are geth's forms.
import { copyOf, EMPTY_BYTES, fromKey, type Hash, type Key, keyOf } from '../../primitives/bytes.ts'
import type { BlockId } from '../../primitives/header.ts'
import { DecodeError, type RlpReader } from '../../primitives/rlp-decode.ts'
import type { RlpValue } from '../../primitives/rlp-encode.ts'

export interface CodeQuery {
  readonly block: Hash
  /** A hashed address. */
  readonly owner: Key
}

/** A hashed key in an account's storage or, with `owner` empty, in the state trie. */
export interface ProofQuery extends CodeQuery {
  readonly key: Key
  /** How many nodes to leave out, from the root on. */
  readonly fromLevel: number
}

export const HelperTrie = { canonicalHashes: 0, bloomBits: 1 } as const
export const HelperExtra = { none: 0, root: 1, header: 2 } as const

export interface HelperQuery {
  readonly trie: number
  readonly section: number
  readonly key: Key
  readonly fromLevel: number
  readonly extra: number
}

export const TransactionState = { unknown: 0, queued: 1, pending: 2, included: 3 } as const

export interface TransactionPlace extends BlockId {
  readonly index: number
}

export interface TransactionStatus {
  readonly state: number
  readonly place?: TransactionPlace | undefined
  /** Why it was refused. Untrusted text. */
  readonly error?: string | undefined
}

const MAX_ERROR_BYTES = 256
/** No trie has longer keys, and the database throws at a very long one. */
const MAX_KEY_BYTES = 32

function readKey(fields: RlpReader): Key {
  const key = fields.bytes()
  if (key.length > MAX_KEY_BYTES) throw new DecodeError(`a key is longer than ${MAX_KEY_BYTES} bytes`)
  return keyOf(key)
}

export const codeQueryItems = ({ block, owner }: CodeQuery): RlpValue[] => [block, fromKey(owner)]

const readCodeFields = (fields: RlpReader): CodeQuery => ({ block: fields.hash(), owner: readKey(fields) })

export const readCodeQuery = (reader: RlpReader): CodeQuery => reader.record(readCodeFields)

export const proofQueryItems = (query: ProofQuery): RlpValue => [
  ...codeQueryItems(query),
  fromKey(query.key),
  query.fromLevel,
]

export function readProofQuery(reader: RlpReader): ProofQuery {
  return reader.record((fields) => ({
    ...readCodeFields(fields),
    key: readKey(fields),
    fromLevel: fields.number(),
  }))
}

export const helperQueryItems = ({ trie, section, key, fromLevel, extra }: HelperQuery): RlpValue => [
  trie,
  section,
  fromKey(key),
  fromLevel,
  extra,
]

export function readHelperQuery(reader: RlpReader): HelperQuery {
  return reader.record((fields) => ({
    trie: fields.number(),
    section: fields.number(),
    key: readKey(fields),
    fromLevel: fields.number(),
    extra: fields.number(),
  }))
}

export const canonicalHashKey = (number: number): Key => number.toString(16).padStart(16, '0')
export const bloomBitsKey = (bit: number, section: number): Key =>
  bit.toString(16).padStart(4, '0') + canonicalHashKey(section)

export function transactionStatusItems({ state, place, error }: TransactionStatus): RlpValue {
  return [state, place ? [place.hash, place.number, place.index] : [], error ? Buffer.from(error) : EMPTY_BYTES]
}

export function readTransactionStatus(reader: RlpReader): TransactionStatus {
  const readPlace = (fields: RlpReader): TransactionPlace | undefined =>
    fields.hasMore ? { hash: copyOf(fields.hash()), number: fields.number(), index: fields.number() } : undefined
  return reader.record((fields) => ({
    state: fields.number(),
    place: fields.record(readPlace),
    error: fields.bytes().toString('utf8', 0, MAX_ERROR_BYTES) || undefined,
  }))
}
