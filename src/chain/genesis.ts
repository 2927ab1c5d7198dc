import { withKeyRegistry } from '../accountkey/registry.ts'
import { EMPTY_ACCOUNT } from '../primitives/account.ts'
import { type Block, createBlock } from '../primitives/block.ts'
import { EMPTY_BYTES, toHex } from '../primitives/bytes.ts'
import { findConfigConflict } from '../primitives/config-conflict.ts'
import type { Genesis } from '../primitives/genesis.ts'
import { createHeader } from '../primitives/header.ts'
import { KeelsonError } from '../runtime/errors.ts'
import type { BlockState } from '../state/block-state.ts'
import { createMemoryState } from '../state/memory-state.ts'
import type { ChainStore } from './chain-store.ts'
import { FORMAT_VERSION, stored } from './meta.ts'
import { StoredChain } from './reader.ts'
import type { ChainReader } from './types.ts'

function genesisState({ config, alloc }: Genesis): BlockState {
  return createMemoryState(config.forkBlocks.accountKey === 0 ? withKeyRegistry(alloc) : alloc)
}

function genesisBlock(genesis: Genesis, state: BlockState = genesisState(genesis)): Block {
  const header = createHeader({ ...genesis.header, stateRoot: state.root() })
  return createBlock(header, { transactions: [], uncles: [], withdrawals: header.withdrawalsRoot && [] })
}

/** Starts the chain in an empty database. */
export function writeGenesis(store: ChainStore, genesis: Genesis): void {
  const state = genesisState(genesis)
  const block = genesisBlock(genesis, state)
  if (block.header.number !== 0) throw new KeelsonError('BAD_GENESIS', 'a genesis must have the block number 0')
  store.database.write(() => {
    store.state.write(state.diff)
    store.blocks.putBlock(block, block.header.difficulty, [])
    store.blocks.putResults(block.header, [], state.changes())
    store.blocks.markCanonical(block.header)
    store.meta.setConfig(genesis.config)
    for (const marker of ['head', 'oldestState', 'oldestTrie'] as const) store.meta.set(marker, 0)
    store.meta.set('format', FORMAT_VERSION)
  })
}

/** The genesis that a stored chain was started from, with today's forks. */
export function readGenesis(chain: ChainReader): Genesis {
  const alloc = stored(chain.changes(0), 'the genesis state').map(({ address, after = EMPTY_ACCOUNT, slots }) => ({
    address,
    balance: after.balance,
    nonce: after.nonce,
    code: chain.code(after.codeHash) ?? EMPTY_BYTES,
    storage: slots.map(({ slot, after: value }) => ({ slot: stored(slot, 'a slot of the genesis'), value })),
  }))
  return { config: chain.config, header: chain.genesis, alloc }
}

/** Takes on the forks that `genesis` schedules, if it is the stored chain's and changes nothing that has happened. */
export function updateGenesis(store: ChainStore, genesis: Genesis): void {
  const chain = new StoredChain(store)
  const { hash } = genesisBlock(genesis).header
  if (!hash.equals(chain.genesis.hash)) {
    const hashes = `its genesis is ${toHex(chain.genesis.hash)}, not ${toHex(hash)}`
    throw new KeelsonError(
      'GENESIS_MISMATCH',
      `the data directory holds another chain (${hashes}): pick another --datadir`,
    )
  }
  const head = chain.historyHead()
  const conflict = findConfigConflict(chain.config, genesis.config, head, chain.totalDifficulty(head.hash))
  if (conflict) throw new KeelsonError('CONFIG_CONFLICT', `the genesis does not fit the stored chain: ${conflict}`)
  store.database.write(() => store.meta.setConfig(genesis.config))
}
