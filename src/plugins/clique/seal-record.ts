import type { Store } from '../../plugin/index.ts'
import { type Address, type Bytes, keyOf } from '../../primitives/bytes.ts'
import type { BlockId } from '../../primitives/header.ts'

/** A parent can be the head again only if blocks were lost or rewound. This covers the depth of any reorg in memory. */
const REMEMBERED_BLOCKS = 128

const numberKey = (number: number): string => number.toString(16).padStart(14, '0')
const keyFor = (signer: Address, { number, hash }: BlockId): string =>
  `${numberKey(number)}/${keyOf(hash)}/${keyOf(signer)}`

/** What each signer has sealed on each recent parent. A block is saved here before anyone else can see it. */
export class SealRecord {
  private readonly store: Store

  constructor(store: Store) {
    this.store = store
  }

  sealedOn(parent: BlockId, signer: Address): Bytes | undefined {
    return this.store.get(keyFor(signer, parent))
  }

  save(parent: BlockId, signer: Address, rawBlock: Bytes): void {
    const { store } = this
    store.write(() => {
      store.set(keyFor(signer, parent), rawBlock)
      if (parent.number < REMEMBERED_BLOCKS) return
      const tooOld = store.entries({ start: numberKey(parent.number - REMEMBERED_BLOCKS), reverse: true })
      for (const [key] of tooOld) store.delete(key)
    })
  }

  /** For a block that was never sent out. */
  forget(parent: BlockId, signer: Address): void {
    this.store.delete(keyFor(signer, parent))
  }
}
