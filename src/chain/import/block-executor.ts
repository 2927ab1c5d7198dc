import { executeBlock } from '../../execution/block.ts'
import { type Hash, isZero } from '../../primitives/bytes.ts'
import type { Header } from '../../primitives/header.ts'
import type { Receipt } from '../../primitives/receipt.ts'
import { BlockState } from '../../state/block-state.ts'
import type { AccountChange } from '../../state/changes.ts'
import type { StateDiff } from '../../state/diff.ts'
import { ProvenSource } from '../../state/proven-source.ts'
import type { StateSource } from '../../state/source.ts'
import { StorageError } from '../../store/database.ts'
import { blockHashesFor } from '../block-hashes.ts'
import type { JobContext } from '../jobs.ts'
import { verifyOutcome } from '../outcome.ts'
import { stored } from '../stored/meta.ts'
import type { SignedBlock } from './checked-block.ts'

export interface Execution {
  readonly receipts: readonly Receipt[]
  readonly changes: readonly AccountChange[]
  readonly diff: StateDiff
}

/**
 * A function from a parent's state and a block to what the block does. It writes nothing, and throws `InvalidBlockError`
 * unless the header says the same.
 */
export function execute(
  { block, senders }: SignedBlock,
  parent: Header,
  source: StateSource,
  context: JobContext,
): Execution {
  const { chain, engine } = context
  const { header } = block
  const hashes = blockHashesFor(chain, header)
  function blockHash(number: number): Hash {
    const hash = hashes(number)
    return stored(isZero(hash) ? undefined : hash, `the hash of block ${number}`)
  }
  function runOn(parentState: StateSource): Execution {
    const state = new BlockState(parentState, parent.stateRoot)
    const environment = { config: chain.config, beneficiary: engine.beneficiary(header), blockHash }
    const outcome = executeBlock(block, senders, engine.rewards(header, block.uncles), state, environment)
    verifyOutcome(header, outcome, state)
    return { receipts: outcome.receipts, changes: state.changes(), diff: state.diff }
  }
  try {
    return runOn(source)
  } catch (error) {
    if (error instanceof StorageError) throw error
    // State is read unchecked, for speed. So a block is blamed only if it fails again on state that is proven.
    return runOn(new ProvenSource(source, parent.stateRoot))
  }
}
