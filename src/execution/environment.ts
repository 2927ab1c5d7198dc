import type { BlockContext } from '../evm/context.ts'
import { JournaledState } from '../evm/journaled-state.ts'
import { precompilesAt } from '../evm/precompiles/index.ts'
import type { Precompiles } from '../evm/precompiles/precompile.ts'
import type { Tracer } from '../evm/tracer.ts'
import { wordOf } from '../evm/word.ts'
import type { Address, Hash } from '../primitives/bytes.ts'
import type { ChainConfig } from '../primitives/chain-config.ts'
import { blobBaseFee } from '../primitives/fees.ts'
import type { HeaderFields } from '../primitives/header.ts'
import { rulesAt } from '../primitives/rules.ts'
import type { StateReader } from '../primitives/world-state.ts'

/** What execution needs besides a header and a state. */
export interface BlockEnvironment {
  readonly config: ChainConfig
  /** Who earns the fees, which on Clique is not the header's coinbase. */
  readonly beneficiary: Address
  /** The hash of one of the block's last 256 ancestors. */
  blockHash(number: number): Hash
  readonly tracer?: Tracer | undefined
  /** For simulations: a changed copy of `precompilesAt(rules)`. */
  readonly precompiles?: Precompiles | undefined
  /** For simulations: replaces the fee that follows from the header. */
  readonly blobBaseFee?: bigint | undefined
}

export function createBlockContext(header: HeaderFields, reader: StateReader, env: BlockEnvironment): BlockContext {
  const rules = rulesAt(env.config, header)
  return {
    rules,
    header,
    beneficiary: wordOf(env.beneficiary),
    blobBaseFee: env.blobBaseFee ?? (rules.blobs ? blobBaseFee(rules.blobs, header.excessBlobGas ?? 0n) : 0n),
    blockHash: (number) => env.blockHash(number),
    precompiles: env.precompiles ?? precompilesAt(rules),
    state: new JournaledState(reader, rules),
  }
}
