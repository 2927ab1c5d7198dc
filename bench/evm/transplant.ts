// geth can import only from a genesis, so a real block is moved there: its transactions become block 1 of a chain that
// starts with the state that they read. Contracts that look at the block's number or ancestors may then act otherwise.
import type { RealBlock } from '../../conformance/support/real-block.ts'
import { freshGenesis } from '../../src/builder/fresh-genesis.ts'
import { InvalidTransactionError } from '../../src/execution/transaction-rules.ts'
import { type Address, EMPTY_BYTES, isZero, type Key, keyOf } from '../../src/primitives/bytes.ts'
import type { GenesisAccount } from '../../src/primitives/genesis.ts'
import { EMPTY_CODE_HASH } from '../../src/primitives/keccak.ts'
import { rulesAt } from '../../src/primitives/rules.ts'
import type { SlotWrite, StateReader } from '../../src/primitives/world-state.ts'
import { buildFirstBlock, type Scenario } from './scenario.ts'

/** A witness has code only if the block runs it or asks its size. */
function codeIfKnown(state: StateReader, codeHash: Buffer): Buffer {
  try {
    return codeHash.equals(EMPTY_CODE_HASH) ? EMPTY_BYTES : state.code(codeHash)
  } catch {
    return Buffer.of(0)
  }
}

/** Runs the block where it belongs, checks the outcome, and gives the accounts and slots that it read. */
function stateReadBy(real: RealBlock): GenesisAccount[] {
  const state = real.openState()
  const accounts = new Map<Key, GenesisAccount & { storage: SlotWrite[] }>()
  const account = (address: Address): ReturnType<StateReader['account']> => {
    const found = state.account(address)
    if (found)
      accounts.set(keyOf(address), { ...found, address, code: codeIfKnown(state, found.codeHash), storage: [] })
    return found
  }
  const outcome = real.execute({
    account,
    storage(address, slot) {
      const value = state.storage(address, slot)
      if (!isZero(value)) accounts.get(keyOf(address))?.storage.push({ slot, value })
      return value
    },
    code: (codeHash) => state.code(codeHash),
    apply: (writes) => state.apply(writes),
    root: () => state.root(),
  })
  real.verify(outcome, state)
  return [...accounts.values()]
}

/** For a block from after the merge. Transactions that are no longer valid are left out. */
export async function transplant(name: string, real: RealBlock): Promise<Scenario> {
  const { header, transactions, withdrawals } = real.block
  const { chainId, blobSchedule, depositContractAddress } = real.config
  const fresh = freshGenesis({
    chainId,
    engine: { kind: 'beacon' },
    fork: rulesAt(real.config, header).fork,
    config: { blobSchedule, depositContractAddress },
    alloc: [],
    timestamp: header.timestamp - 1n,
    gasLimit: header.gasLimit,
  })
  // A parent that is half full leaves the base fee as it is.
  const parent = { ...fresh.header, gasUsed: header.gasLimit / 2n, baseFeePerGas: header.baseFeePerGas }
  const genesis = { config: fresh.config, header: parent, alloc: stateReadBy(real) }
  const block = await buildFirstBlock(genesis, { ...header, withdrawals }, (draft) => {
    for (const [index, tx] of transactions.entries()) {
      try {
        draft.add(tx, real.senders[index] as Address)
      } catch (error) {
        if (!(error instanceof InvalidTransactionError)) throw error
      }
    }
  })
  return { name, genesis, blocks: [block] }
}
