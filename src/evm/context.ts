import type { Address, Hash } from '../primitives/bytes.ts'
import type { HeaderFields } from '../primitives/header.ts'
import type { Rules } from '../primitives/rules.ts'
import type { JournaledState } from './journaled-state.ts'
import type { Precompiles } from './precompiles/precompile.ts'
import type { Tracer } from './tracer.ts'
import type { Word } from './word.ts'

/** What every transaction of a block shares. */
export interface BlockContext {
  readonly rules: Rules
  readonly header: HeaderFields
  readonly beneficiary: Word
  readonly blobBaseFee: bigint
  /** Asked only about the 256 blocks before this one. */
  blockHash(number: number): Hash
  readonly precompiles: Precompiles
  readonly state: JournaledState
}

/** What every call of a transaction shares. */
export interface TransactionContext {
  readonly block: BlockContext
  readonly origin: Address
  readonly gasPrice: bigint
  readonly blobHashes: readonly Word[]
  readonly tracer: Tracer | undefined
}
