import { toQuantity } from '../../primitives/bytes.ts'
import type { StateProgress, SyncProgress } from '../../sync/types.ts'
import type { JsonObject } from './values.ts'

function stateFields(state: StateProgress): Record<string, number> {
  return {
    syncedAccounts: state.accounts,
    syncedAccountBytes: state.accountBytes,
    syncedStorage: state.slots,
    syncedStorageBytes: state.slotBytes,
    syncedBytecodes: state.codes - state.healedCodes,
    syncedBytecodeBytes: state.codeBytes - state.healedCodeBytes,
    healedTrienodes: state.nodes,
    healedTrienodeBytes: state.nodeBytes,
    healedBytecodes: state.healedCodes,
    healedBytecodeBytes: state.healedCodeBytes,
    healingTrienodes: state.pendingNodes,
    healingBytecode: state.pendingCodes,
    // What geth called them in the days of fast sync.
    pulledStates: state.nodes + state.codes,
    knownStates: state.nodes + state.codes + state.pendingNodes + state.pendingCodes,
  }
}

/** The answer of `eth_syncing`, with geth's names. */
export function progressJson(
  {
    startingBlock,
    currentBlock,
    highestBlock,
    state,
  }: Pick<SyncProgress, 'startingBlock' | 'currentBlock' | 'highestBlock'> & Partial<SyncProgress>,
  index?: { readonly finished: number; readonly remaining: number },
): JsonObject {
  const fields = {
    startingBlock,
    currentBlock,
    highestBlock,
    ...(state && stateFields(state)),
    ...(index && { txIndexFinishedBlocks: index.finished, txIndexRemainingBlocks: index.remaining }),
  }
  return Object.fromEntries(Object.entries(fields).map(([name, value]) => [name, toQuantity(value)]))
}
