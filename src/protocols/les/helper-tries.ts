import { defineJob, type JobRunner } from '../../chain/jobs.ts'
import { rotateBlooms } from '../../chain/stored/log-index.ts'
import type { ChainReader } from '../../chain/types.ts'
import { type Bytes, type Hash, keyOf } from '../../primitives/bytes.ts'
import { EMPTY_TRIE_ROOT, keccak256 } from '../../primitives/keccak.ts'
import { encodeRlp } from '../../primitives/rlp-encode.ts'
import { type Clock, sleep } from '../../runtime/clock.ts'
import { expectDefined } from '../../runtime/errors.ts'
import { lookUp } from '../../trie/lookup.ts'
import type { NodeReader, Path } from '../../trie/node.ts'
import { type NodeStore, type TrieUpdate, updateTrie } from '../../trie/update.ts'
import { compressVector } from './bit-vectors.ts'
import { bloomBitsKey, canonicalHashKey, type HelperQuery, HelperTrie } from './messages.ts'
import { confirmationsFor, lastBlockOf } from './versions.ts'

/** All that a client must trust of the chain up to the end of a section. */
export interface Checkpoint {
  readonly section: number
  /** The hash of the section's last block. */
  readonly head: Hash
  readonly canonicalRoot: Hash
  readonly bloomRoot: Hash
}

export interface HelperTrieOptions {
  readonly chain: ChainReader
  readonly jobs: JobRunner
  readonly clock: Clock
  readonly sectionBlocks: number
  readonly store: {
    get<Value>(key: string): Value | undefined
    set(key: string, value: unknown): void
    write(work: () => void): void
  }
}

/** A few milliseconds of hashing, after which the main thread sees to its other work. */
const STEP_ENTRIES = 1024

/** What a section adds to each trie. Undefined if the chain no longer reaches its end. */
export const readSection = defineJob(
  import.meta.url,
  'readSection',
  ({ section, sectionBlocks }: { section: number; sectionBlocks: number }, { chain }) => {
    const head = chain.canonicalHash(lastBlockOf(section, sectionBlocks))
    if (!head) return undefined
    const hashes: TrieUpdate[] = []
    const vectors = rotateBlooms(section, sectionBlocks, (number) => {
      const { hash, logsBloom } = expectDefined(chain.header(number), `block ${number}`)
      const totalDifficulty = expectDefined(chain.totalDifficulty(number), `the total difficulty of block ${number}`)
      hashes.push({ key: canonicalHashKey(number), value: encodeRlp([hash, totalDifficulty]) })
      return logsBloom
    })
    const blooms = vectors.flatMap((vector, bit) =>
      vector ? [{ key: bloomBitsKey(bit, section), value: compressVector(vector) }] : [],
    )
    return { head, hashes, blooms }
  },
)

/** A server's canonical hash tries and bloom tries. Each section's extend the last's, and share nodes with them. */
export class HelperTries {
  readonly sectionBlocks: number
  private readonly options: HelperTrieOptions
  private readonly nodes: NodeReader
  /** The sections before this were whole and canonical when last looked at. */
  private built = 0

  constructor(options: HelperTrieOptions) {
    this.options = options
    this.sectionBlocks = options.sectionBlocks
    this.nodes = { get: (_path, hash) => options.store.get<Bytes>(keyOf(hash)) }
  }

  /** Undefined unless it has been built, from the chain that is canonical now. */
  checkpoint(section: number): Checkpoint | undefined {
    const { store, chain } = this.options
    const stored = store.get<Checkpoint>(this.recordKey(section))
    const number = lastBlockOf(section, this.sectionBlocks)
    return stored && chain.isCanonical({ number, hash: stored.head }) ? stored : undefined
  }

  latest(): Checkpoint | undefined {
    while (this.built > 0 && !this.checkpoint(this.built - 1)) this.built--
    while (this.checkpoint(this.built)) this.built++
    return this.built > 0 ? this.checkpoint(this.built - 1) : undefined
  }

  prove({ trie, section, key, fromLevel }: HelperQuery): { root: Hash; proof: Bytes[] } | undefined {
    const checkpoint = this.checkpoint(section)
    if (!checkpoint || trie > HelperTrie.bloomBits) return undefined
    const root = trie === HelperTrie.bloomBits ? checkpoint.bloomRoot : checkpoint.canonicalRoot
    return { root, proof: lookUp(this.nodes, root, key).proof.slice(fromLevel) }
  }

  /** Builds the next section, if the head is far enough past it. One call at a time. */
  async buildNext(signal: AbortSignal): Promise<Checkpoint | undefined> {
    const { chain, jobs, store, sectionBlocks } = this.options
    const before = this.latest()
    const section = this.built
    if (chain.head().number < lastBlockOf(section, sectionBlocks) + confirmationsFor(sectionBlocks)) return undefined
    const entries = await jobs.run(readSection, { section, sectionBlocks }, { signal })
    if (!entries || (before && !this.checkpoint(before.section)?.head.equals(before.head))) return undefined
    const hashes = await this.extend(before?.canonicalRoot, entries.hashes, signal)
    const blooms = await this.extend(before?.bloomRoot, entries.blooms, signal)
    const checkpoint = { section, head: entries.head, canonicalRoot: hashes.root, bloomRoot: blooms.root }
    store.write(() => {
      for (const node of [...hashes.nodes, ...blooms.nodes]) store.set(keyOf(keccak256(node)), node)
      store.set(this.recordKey(section), checkpoint)
    })
    return checkpoint
  }

  private recordKey(section: number): string {
    return `section ${section} of ${this.sectionBlocks}`
  }

  private async extend(from: Hash | undefined, entries: readonly TrieUpdate[], signal: AbortSignal) {
    const fresh = new Map<Path, Bytes>()
    const nodes: NodeStore = {
      get: (path, hash) => fresh.get(path) ?? this.nodes.get(path, hash),
      put: (path, node) => void fresh.set(path, node),
      delete: (path) => void fresh.delete(path),
    }
    let root = from ?? EMPTY_TRIE_ROOT
    for (let start = 0; start < entries.length; start += STEP_ENTRIES) {
      root = updateTrie(nodes, root, entries.slice(start, start + STEP_ENTRIES))
      await sleep(this.options.clock, 0, signal)
    }
    return { root, nodes: fresh.values() }
  }
}
