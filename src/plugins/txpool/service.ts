import { defineService } from '../../plugin/services.ts'
import type { Block } from '../../primitives/block.ts'
import type { Address } from '../../primitives/bytes.ts'
import type { Receipt } from '../../primitives/receipt.ts'
import type { TransactionPool } from '../../txpool/types.ts'

/** Offered by the plugin `txpool`. */
export const TxPool = defineService<TransactionPool>('txpool')

/** An unsealed block on the head, filled from the pool. */
export interface PendingBlock {
  readonly block: Block
  readonly receipts: readonly Receipt[]
  readonly senders: readonly Address[]
}

/** Offered by the plugin `txpool`. The block is built on request, and kept until the head or the pool changes. */
export const PendingBlocks = defineService<{ get(): Promise<PendingBlock> }>('pending-blocks')
