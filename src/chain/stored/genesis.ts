import { withKeyRegistry } from '../../klaytn/keys/registry.ts'
import { EMPTY_ACCOUNT } from '../../primitives/account.ts'
import { type Block, bodyOfBlock, createBlock } from '../../primitives/block.ts'
import { EMPTY_BYTES, toHex } from '../../primitives/bytes.ts'
import { findConfigConflict } from '../../primitives/config-conflict.ts'
import type { Genesis } from '../../primitives/genesis.ts'
import { createHeader } from '../../primitives/header.ts'
import { encodeSlimReceipts } from '../../primitives/receipt.ts'
import { KeelsonError } from '../../runtime/errors.ts'
import type { BlockState } from '../../state/block-state.ts'
import { encodeChanges } from '../../state/changes.ts'
import { createMemoryState } from '../../state/memory-state.ts'
import { StoredChain } from '../reader.ts'
import type { ChainReader } from '../types.ts'
import { newRecord } from './block-record.ts'
import type { ChainStore } from './chain-store.ts'
import { FORMAT_VERSION, stored } from './meta.ts'
import { UNKNOWN_RULEBOOK } from './rulebooks.ts'

function genesisState({ config, alloc }: Genesis): BlockState {
  return createMemoryState(config.forkBlocks.accountKey === 0 ? withKeyRegistry(alloc) : alloc)
}

function genesisBlock(genesis: Genesis, state: BlockState = genesisState(genesis)): Block {
  const header = createHeader({ ...genesis.header, stateRoot: state.root() })
  return createBlock(header, { transactions: [], uncles: [], withdrawals: header.withdrawalsRoot && [] })
}

/**
 * Starts the chain in an empty database.
 * @param salt for the layers' fingerprints. Whoever sends transactions must not be able to guess it
 */
export function writeGenesis(store: ChainStore, genesis: Genesis, salt: number): void {
  const state = genesisState(genesis)
  const { header, raw } = genesisBlock(genesis, state)
  if (header.number !== 0) throw new KeelsonError('BAD_GENESIS', 'a genesis must have the block number 0')
  const record = newRecord(
    header,
    { status: 'executed', rulebook: UNKNOWN_RULEBOOK, totalDifficulty: header.difficulty },
    { body: bodyOfBlock(raw), receipts: encodeSlimReceipts([]), changes: encodeChanges(state.changes()) },
  )
  store.write(() => {
    store.state.write(state.diff)
    store.blocks.putCanonical(record)
    store.meta.setConfig(genesis.config)
    for (const marker of ['head', 'oldestState', 'journalStart', 'layer', 'rulebook'] as const)
      store.meta.set(marker, 0)
    store.meta.set('layerSalt', salt)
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
  store.write(() => store.meta.setConfig(genesis.config))
}
