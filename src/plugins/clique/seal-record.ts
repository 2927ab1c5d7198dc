import { type ChainReader, KeelsonError, type Store } from '../../plugin/index.ts'
import type { Block } from '../../primitives/block.ts'
import { type Address, type Bytes, type Hash, keyOf, toHex } from '../../primitives/bytes.ts'
import type { BlockId } from '../../primitives/header.ts'

/** Kept whole, since a crash may have come before their import. The chain has the older ones. */
const WHOLE_BLOCKS = 128
/** Lets pruning catch up after the history is shortened, without delaying a block. */
const MAX_PRUNED = 256

type Kind = 'block' | 'hash'

const numberKey = (kind: Kind, number: number): string => `${kind}/${number.toString(16).padStart(14, '0')}`
const keyFor = (kind: Kind, signer: Address, { number, hash }: BlockId): string =>
  `${numberKey(kind, number)}/${keyOf(hash)}/${keyOf(signer)}`

/**
 * What each signer has sealed on each parent that could be the head again, which is any whose state is kept. A block is
 * saved here before anyone else can see it.
 */
export class SealRecord {
  private readonly store: Store
  private readonly chain: Pick<ChainReader, 'rawBlock' | 'oldestState'>

  constructor(store: Store, chain: SealRecord['chain']) {
    this.store = store
    this.chain = chain
  }

  /** Throws `ALREADY_SEALED` if there was a block, and it is lost. */
  sealedOn(parent: BlockId, signer: Address): Bytes | undefined {
    const hash = this.store.get<Hash>(keyFor('hash', signer, parent))
    if (!hash) return undefined
    const raw = this.store.get<Bytes>(keyFor('block', signer, parent)) ?? this.chain.rawBlock(hash)
    if (raw) return raw
    const remedy = 'sync it from a peer or, to start the network afresh, delete keelson/plugins/clique too'
    throw new KeelsonError('ALREADY_SEALED', `this signer sealed ${toHex(hash)} on block ${parent.number}: ${remedy}`)
  }

  save(parent: BlockId, signer: Address, { header, raw }: Block): void {
    this.store.write(() => {
      this.store.set(keyFor('hash', signer, parent), header.hash)
      this.store.set(keyFor('block', signer, parent), raw)
      this.pruneBelow('hash', this.chain.oldestState())
      this.pruneBelow('block', Math.max(0, parent.number - WHOLE_BLOCKS))
    })
  }

  /** For a block that was never sent out. */
  forget(parent: BlockId, signer: Address): void {
    this.store.write(() => {
      for (const kind of ['hash', 'block'] as const) this.store.delete(keyFor(kind, signer, parent))
    })
  }

  private pruneBelow(kind: Kind, number: number): void {
    const older = { prefix: `${kind}/`, start: numberKey(kind, number), reverse: true, limit: MAX_PRUNED }
    for (const [key] of this.store.entries(older)) this.store.delete(key)
  }
}
