import type { BlockRef, ChainReader } from '../chain/types.ts'
import { type Hash, type Key, keyOf } from '../primitives/bytes.ts'
import type { BlockId, Header } from '../primitives/header.ts'
import { MAX_HEADERS } from '../protocols/les/versions.ts'
import { expectDefined } from '../runtime/errors.ts'
import { LruCache } from '../runtime/lru.ts'
import { ancestorsRequest, endOf, oldHeaderRequest, type TrustedCheckpoint } from './chain-requests.ts'
import { type Retriever, unproven } from './retriever.ts'

/** How far parent hashes are followed below a known header: about 40 round trips, and a day of mainnet. */
export const MAX_WALK_BLOCKS = 8192
const CACHED_HEADERS = 4096

/** The stored headers, and those from before the first of them, which are proven on demand. */
export class ProvenHeaders {
  readonly checkpoint: TrustedCheckpoint | undefined
  private readonly chain: ChainReader
  private readonly retriever: Retriever
  private readonly older = new LruCache<number, Header>(CACHED_HEADERS)
  private readonly byHash = new LruCache<Key, Header>(CACHED_HEADERS)
  /** The first stored header, whose ancestors `older` holds. */
  private anchor: Hash | undefined

  constructor(chain: ChainReader, retriever: Retriever, checkpoint: TrustedCheckpoint | undefined) {
    this.chain = chain
    this.retriever = retriever
    this.checkpoint = checkpoint
  }

  /** Every header from this one to the head is stored, as is the genesis. */
  get oldestStored(): number {
    return this.chain.oldestState()
  }

  /** The checkpoint, if it covers this block. */
  checkpointFor(number: number): TrustedCheckpoint | undefined {
    return this.checkpoint && number <= endOf(this.checkpoint).number ? this.checkpoint : undefined
  }

  /** Undefined only for a block that is known not to be in the chain. */
  async find(ref: BlockRef): Promise<Header | undefined> {
    const stored = this.chain.header(ref)
    if (stored || this.oldestStored === 0) return stored
    if (typeof ref === 'number') return ref < this.oldestStored ? this.old(ref) : undefined
    const { number } = await this.withHash(ref)
    const canonical = await this.find(number)
    return canonical?.hash.equals(ref) ? canonical : undefined
  }

  async isCanonical({ number, hash }: BlockId): Promise<boolean> {
    return (await this.find(number))?.hash.equals(hash) ?? false
  }

  /** It may be on any chain: only its hash is proven. */
  async withHash(hash: Hash): Promise<Header> {
    const known = this.chain.header(hash) ?? this.byHash.get(keyOf(hash))
    return known ?? expectDefined((await this.ancestors(hash, 1))[0], 'the header that was asked for')
  }

  /** Keeps a header for `withHash`. */
  remember(header: Header): void {
    this.byHash.set(keyOf(header.hash), header)
  }

  /** The hash of an ancestor of a block on any branch. */
  async ancestorHash(tip: Header, number: number): Promise<Hash> {
    let header = tip
    while (header.number > number + 1) {
      const known = this.chain.header(header.parentHash) ?? this.byHash.get(keyOf(header.parentHash))
      const limit = Math.min(MAX_HEADERS, header.number - number - 1)
      header = known ?? ((await this.ancestors(header.parentHash, limit)).at(-1) as Header)
    }
    return header.number === number ? header.hash : header.parentHash
  }

  async totalDifficulty(hash: Hash): Promise<bigint | undefined> {
    const stored = this.chain.totalDifficulty(hash)
    const header = stored === undefined ? await this.find(hash) : undefined
    const checkpoint = header && this.checkpointFor(header.number)
    if (!header || !checkpoint) return stored
    return (await this.retriever.retrieve(oldHeaderRequest(checkpoint, header.number))).totalDifficulty
  }

  private async ancestors(hash: Hash, limit: number): Promise<Header[]> {
    const headers = await this.retriever.retrieve(ancestorsRequest(hash, limit))
    for (const header of headers) this.remember(header)
    return headers
  }

  private async old(number: number): Promise<Header> {
    const anchor = expectDefined(this.chain.header(this.oldestStored), 'the first stored header')
    if (!this.anchor?.equals(anchor.hash)) this.older.clear()
    this.anchor = anchor.hash
    const keep = (header: Header): void => {
      if (this.anchor?.equals(anchor.hash)) this.older.set(header.number, header)
    }

    const checkpoint = this.checkpointFor(number)
    const reach = number + (checkpoint ? 1 : MAX_WALK_BLOCKS)
    let above: Header | undefined
    for (let at = number; at <= reach && !above; at++) above = at === anchor.number ? anchor : this.older.get(at)
    if (!above && checkpoint) {
      above = (await this.retriever.retrieve(oldHeaderRequest(checkpoint, number))).header
      this.remember(above)
      keep(above)
    }
    if (!above) {
      const why = `no checkpoint covers it, and it is over ${MAX_WALK_BLOCKS} blocks before block ${anchor.number}`
      throw unproven(`header ${number}`, `${why}, where this node's headers start`)
    }
    while (above.number > number) {
      const run: Header[] = await this.ancestors(above.parentHash, Math.min(MAX_HEADERS, above.number))
      for (const header of run) keep(header)
      above = run.find((header) => header.number === number) ?? (run.at(-1) as Header)
    }
    return above
  }
}
