import type { NodeId } from '../p2p/types.ts'
import type { BlockId } from '../primitives/header.ts'

/** How a block first reached this node. */
export interface BlockArrival extends BlockId {
  /** `announcement` means that it was fetched, and `sealed` that this node made it. */
  readonly via: 'push' | 'announcement' | 'sealed'
  /** Undefined if it was sealed here. */
  readonly peer: NodeId | undefined
  /** When the whole block was in hand, in milliseconds since 1970. */
  readonly timeMs: number
}
