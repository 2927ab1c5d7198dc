// Answers snap/1 requests. It reads up to two megabytes of state, so it runs in a worker.
import { defineJob } from '../../chain/jobs.ts'
import type { ChainReader, ServedState } from '../../chain/types.ts'
import { type Bytes, EMPTY_BYTES, fromKey, type Hash, type Key, keyOf, padLeft } from '../../primitives/bytes.ts'
import { EMPTY_CODE_HASH } from '../../primitives/keccak.ts'
import { DecodeError, type RlpReader, readList } from '../../primitives/rlp-decode.ts'
import { encoded, encodeRlp, type RlpValue } from '../../primitives/rlp-encode.ts'
import { MiB } from '../../runtime/units.ts'
import { trieOf } from '../../state/source.ts'
import { asDamage } from '../../store/database.ts'
import { decodePath } from '../../trie/node.ts'
import { FIRST_KEY, LAST_KEY, proveRange } from '../../trie/range-proof.ts'
import { type KeyRange, SnapCode } from './types.ts'

const MAX_REPLY_BYTES = 2 * MiB
/** Bounds the work for a request that finds nothing, and so never fills its reply. */
const MAX_LOOKUPS = 1024
/** A storage trie may overrun the reply by this share, to be sent whole and spare its proof. */
const STORAGE_SLACK = 1.1
const KEY_BYTES = 32

function readBudget(fields: RlpReader): number {
  const wanted = fields.uint64()
  fields.end()
  return wanted < MAX_REPLY_BYTES ? Number(wanted) : MAX_REPLY_BYTES
}

function readBound(fields: RlpReader, blank: Key): Key {
  const bound = fields.bytes()
  if (bound.length > KEY_BYTES) throw new DecodeError('a storage bound is longer than 32 bytes')
  return bound.length === 0 ? blank : keyOf(padLeft(bound, KEY_BYTES))
}

/** Up to `MAX_LOOKUPS` items of a list, however long it is. */
function readSome<T>(list: RlpReader, read: (items: RlpReader) => T): T[] {
  const items: T[] = []
  while (list.hasMore && items.length < MAX_LOOKUPS) items.push(read(list))
  return items
}

/** Bad RLP in the request is the peer's fault, and in a stored node it is not. */
function fromTries<T>(read: () => T): T {
  try {
    return read()
  } catch (error) {
    throw asDamage(error, 'a trie node')
  }
}

interface Collected {
  readonly pairs: RlpValue[]
  readonly last: Key | undefined
  readonly bytes: number
  readonly isCut: boolean
}

/** At least one entry, if there is any. */
function collect(state: ServedState, owner: Key, { origin, limit }: KeyRange, budget: number): Collected {
  const pairs: RlpValue[] = []
  let last: Key | undefined
  let bytes = 0
  for (const { key, value } of state.entries(owner, origin)) {
    if (last !== undefined && (bytes > budget || last >= limit)) return { pairs, last, bytes, isCut: true }
    const body = owner ? encodeRlp(value) : value
    pairs.push([fromKey(key), owner ? body : encoded(body)])
    bytes += KEY_BYTES + body.length
    last = key
  }
  return { pairs, last, bytes, isCut: false }
}

function accountRange(fields: RlpReader, chain: ChainReader): RlpValue[] {
  const root = fields.hash()
  const range = { origin: keyOf(fields.hash()), limit: keyOf(fields.hash()) }
  const budget = readBudget(fields)
  const state = fromTries(() => chain.servedState(root))
  if (!state) return [[], []]
  const { pairs, last } = collect(state, '', range, budget)
  return [pairs, fromTries(() => proveRange(trieOf(state.source), root, range.origin, last))]
}

function storageRanges(fields: RlpReader, chain: ChainReader): RlpValue[] {
  const root = fields.hash()
  const owners = readSome(fields.list(), (items) => keyOf(items.hash()))
  let range = { origin: readBound(fields, FIRST_KEY), limit: readBound(fields, LAST_KEY) }
  const budget = readBudget(fields)
  const state = fromTries(() => chain.servedState(root))
  const lists: RlpValue[] = []
  let used = 0
  for (const owner of owners) {
    const account = state?.source.account(owner)
    if (!state || !account) return [[], []]
    const { pairs, last, bytes, isCut } = collect(state, owner, range, STORAGE_SLACK * budget - used)
    if (pairs.length > 0) lists.push(pairs)
    if (isCut || range.origin !== FIRST_KEY) {
      return [lists, fromTries(() => proveRange(trieOf(state.source, owner), account.storageRoot, range.origin, last))]
    }
    used += bytes
    if (used >= budget) break
    range = { origin: FIRST_KEY, limit: LAST_KEY }
  }
  return [lists, []]
}

/** Takes blobs until they pass the budget. */
function fill(blobs: Iterable<Bytes>, budget: number): Bytes[] {
  const taken: Bytes[] = []
  let bytes = 0
  for (const blob of blobs) {
    taken.push(blob)
    bytes += blob.length
    if (bytes > budget) break
  }
  return taken
}

function byteCodes(fields: RlpReader, chain: ChainReader): RlpValue[] {
  const hashes = readSome(fields.list(), (items) => items.hash())
  function* codes(): Iterable<Bytes> {
    for (const hash of hashes) {
      const code = hash.equals(EMPTY_CODE_HASH) ? EMPTY_BYTES : chain.code(hash)
      if (code) yield code
    }
  }
  return [fill(codes(), readBudget(fields))]
}

/** Each path set is one path in the state trie, or an account followed by paths in its storage trie. */
function* requestedNodes(pathSets: RlpReader, { source }: ServedState): Iterable<Bytes> {
  const nodeAt = (owner: Key, compact: Bytes): Bytes => {
    const path = decodePath(compact)
    return (path.length < 2 * KEY_BYTES ? source.node(owner, path) : undefined) ?? EMPTY_BYTES
  }
  for (let lookups = 0; pathSets.hasMore && lookups < MAX_LOOKUPS; lookups++) {
    const paths = pathSets.list()
    const first = paths.bytes()
    if (!paths.hasMore) yield nodeAt('', first)
    const owner = keyOf(first)
    if (!paths.hasMore || first.length !== KEY_BYTES || !source.account(owner)) continue
    for (; paths.hasMore && lookups < MAX_LOOKUPS; lookups++) yield nodeAt(owner, paths.bytes())
  }
}

function trieNodes(fields: RlpReader, chain: ChainReader): RlpValue[] {
  const root: Hash = fields.hash()
  const pathSets = fields.list()
  const budget = readBudget(fields)
  const state = fromTries(() => chain.servedState(root))
  return [state ? fill(requestedNodes(pathSets, state), budget) : []]
}

const ANSWERS: Record<number, (fields: RlpReader, chain: ChainReader) => RlpValue[]> = {
  [SnapCode.getAccountRange]: accountRange,
  [SnapCode.getStorageRanges]: storageRanges,
  [SnapCode.getByteCodes]: byteCodes,
  [SnapCode.getTrieNodes]: trieNodes,
}

/** From a request's payload to its reply's. Throws `MALFORMED`. */
export const answerSnap = defineJob(
  import.meta.url,
  'answerSnap',
  ({ code, payload }: { code: number; payload: Bytes }, { chain }) => {
    const fields = readList(payload)
    return encodeRlp([fields.uint64(), ...(ANSWERS[code]?.(fields, chain) ?? [])])
  },
)
