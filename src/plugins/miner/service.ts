import { defineService } from '../../plugin/services.ts'
import type { Address, Bytes } from '../../primitives/bytes.ts'
import type { Subscribable } from '../../runtime/feed.ts'
import type { BlockSource } from '../../txpool/block-source.ts'

/** What the operator has chosen for this node's blocks. The `miner_*` methods change it while the node runs. */
export interface MinerChoices {
  /** `--miner.etherbase`, or else the first account. */
  etherbase(): Address | undefined
  readonly etherbaseChanges: Subscribable<Address>
  gasTarget(): bigint | undefined
  extraData(): Bytes
}

/** Offered by the plugin `miner`, for whatever produces blocks. */
export const Miner = defineService<MinerChoices & { readonly build: BlockSource }>('miner')
