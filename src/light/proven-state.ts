import type { AccountProof } from '../chain/types.ts'
import { type Account, decodeAccount } from '../primitives/account.ts'
import { type Address, type Bytes, EMPTY_BYTES, type Hash, type Key, keyOf, padLeft } from '../primitives/bytes.ts'
import type { Header } from '../primitives/header.ts'
import { EMPTY_CODE_HASH, EMPTY_TRIE_ROOT, keccak256 } from '../primitives/keccak.ts'
import { decodeWith } from '../primitives/rlp-decode.ts'
import { MAX_PROOFS } from '../protocols/les/versions.ts'
import { chunksOf } from '../runtime/chunks.ts'
import { expectDefined } from '../runtime/errors.ts'
import { LruCache } from '../runtime/lru.ts'
import { MiB } from '../runtime/units.ts'
import { hashedKey } from '../state/source.ts'
import type { Lookup } from '../trie/lookup.ts'
import { tryLookUp } from './proof.ts'
import type { Retriever } from './retriever.ts'
import { codeRequest, proofsRequest, type StateKey } from './state-requests.ts'

export interface StateQuery {
  readonly address: Address
  readonly slots?: readonly Hash[] | undefined
  readonly withCode?: boolean | undefined
}

export interface ProvenAccount extends AccountProof {
  readonly address: Address
  /** Empty unless it was asked for. */
  readonly code: Bytes
}

const CACHE_BYTES = 16 * MiB
/** What a cache entry takes apart from its value. */
const ENTRY_BYTES = 256

const slotValue = (raw: Bytes | undefined): Hash =>
  padLeft(raw ? decodeWith(raw, (reader) => reader.bytes()) : EMPTY_BYTES, 32)

/** Accounts, slots and code, each proven against a header. */
export class ProvenState {
  private readonly retriever: Retriever
  /** Trie nodes and code by their hashes, so that what a block leaves unchanged is not fetched again. */
  private readonly cache = new LruCache<Key, Bytes>(CACHE_BYTES, ({ length }) => length + ENTRY_BYTES)

  constructor(retriever: Retriever) {
    this.retriever = retriever
  }

  async readOne(header: Header, query: StateQuery): Promise<ProvenAccount> {
    return expectDefined((await this.read(header, [query]))[0], 'the answer to a query')
  }

  /** In at most two round trips: one for the accounts, and one for their slots and code. */
  async read(header: Header, queries: readonly StateQuery[]): Promise<ProvenAccount[]> {
    const accountKeys = queries.map(({ address }) => ({ root: header.stateRoot, owner: '', key: hashedKey(address) }))
    const found = (await this.lookUpAll(header, accountKeys)).map(({ value, proof }, index) => {
      const query = queries[index] as StateQuery
      return { slots: [], ...query, owner: hashedKey(query.address), account: value && decodeAccount(value), proof }
    })
    const slotKeys = found.flatMap(({ owner, account, slots = [] }) =>
      slots.map((slot) => ({ root: account?.storageRoot ?? EMPTY_TRIE_ROOT, owner, key: hashedKey(slot) })),
    )
    const [slotLookups, codes] = await Promise.all([
      this.lookUpAll(header, slotKeys),
      Promise.all(
        found.map(({ owner, account, withCode }) => this.code(header, owner, withCode ? account : undefined)),
      ),
    ])
    let next = 0
    return found.map(({ address, account, proof, slots = [] }, index) => ({
      address,
      account,
      proof,
      code: codes[index] as Bytes,
      slots: slots.map((slot) => {
        const lookup = slotLookups[next++] as Lookup
        return { slot, value: slotValue(lookup.value), proof: lookup.proof }
      }),
    }))
  }

  private async lookUpAll(header: Header, keys: readonly StateKey[]): Promise<Lookup[]> {
    const cached = { get: (_path: string, hash: Hash) => this.cache.get(keyOf(hash)) }
    const known = keys.map((key) => tryLookUp(cached, key))
    const missing = keys.filter((_, index) => !known[index])
    const batches = chunksOf(missing, MAX_PROOFS).map((batch) => this.retriever.retrieve(proofsRequest(header, batch)))
    const fetched = (await Promise.all(batches)).flat()
    for (const node of new Set(fetched.flatMap(({ proof }) => proof))) this.cache.set(keyOf(keccak256(node)), node)
    let next = 0
    return known.map((lookup) => lookup ?? (fetched[next++] as Lookup))
  }

  private async code(header: Header, owner: Key, account: Account | undefined): Promise<Bytes> {
    if (!account || account.codeHash.equals(EMPTY_CODE_HASH)) return EMPTY_BYTES
    const key = keyOf(account.codeHash)
    const code = this.cache.get(key) ?? (await this.retriever.retrieve(codeRequest(header, owner, account.codeHash)))
    this.cache.set(key, code)
    return code
  }
}
