import type { Reward } from '../../consensus/engine.ts'
import type { Address, Hash } from '../../primitives/bytes.ts'
import type { ChainConfig } from '../../primitives/chain-config.ts'
import type { Header, HeaderFields } from '../../primitives/header.ts'
import type { StateReader, WorldState } from '../../primitives/world-state.ts'

/** Where a call runs: a block, the state after it, and the limits. It says nothing of where the data comes from. */
export interface CallSite {
  readonly config: ChainConfig
  readonly header: Header
  readonly state: StateReader
  /** The most gas that one request may use. */
  readonly gasCap: bigint
  /** A copy of the state to build blocks on, with true roots where they can be had. */
  scratchState(): WorldState
  beneficiary(header: Header): Address
  rewards(header: Header): Reward[]
  /** What BLOCKHASH gives in that block. */
  blockHashes(header: Pick<HeaderFields, 'number' | 'parentHash'>): (number: number) => Hash
  /** Throws once the request's time is up. Between two frames of the EVM, only gas bounds the work. */
  checkTime(): void
}
