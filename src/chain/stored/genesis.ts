import { KEY_REGISTRY } from '../../klaytn/keys/registry.ts'
import { EMPTY_ACCOUNT } from '../../primitives/account.ts'
import { type Block, bodyOfBlock, createBlock } from '../../primitives/block.ts'
import { EMPTY_BYTES, toHex } from '../../primitives/bytes.ts'
import { findConfigConflict } from '../../primitives/config-conflict.ts'
import type { Genesis } from '../../primitives/genesis.ts'
import { createHeader } from '../../primitives/header.ts'
import { EMPTY_CODE_HASH, keccak256 } from '../../primitives/keccak.ts'
import { PackedAlloc, type PackedGenesis } from '../../primitives/packed-alloc.ts'
import { encodeSlimReceipts } from '../../primitives/receipt.ts'
import { KeelsonError } from '../../runtime/errors.ts'
import { runAtOnce, type Steps } from '../../runtime/steps.ts'
import type { StateDiff } from '../../state/diff.ts'
import { StateBuilder } from '../../state/state-builder.ts'
import { damaged, type Entry } from '../../store/database.ts'
import { StoredChain } from '../reader.ts'
import type { ChainReader } from '../types.ts'
import { ALLOCATION_TABLE, AllocationRows } from './allocation.ts'
import { newRecord } from './block-record.ts'
import type { ChainStore } from './chain-store.ts'
import { FORMAT_VERSION, stored } from './meta.ts'
import { UNKNOWN_RULEBOOK } from './rulebooks.ts'

export type AnyGenesis = Genesis | PackedGenesis

/** A part of the genesis's state, and the rows that record it. */
interface Piece {
  readonly diff: StateDiff
  readonly rows: readonly Entry[]
}

const DISCARD_STEP_ROWS = 20_000

/** Gives `store` a piece of the state at each pause, and returns the last one with the block. */
function* building(genesis: AnyGenesis, store: (piece: Piece) => void): Steps<{ block: Block; last: Piece }> {
  const alloc = genesis.alloc instanceof PackedAlloc ? genesis.alloc : PackedAlloc.of(genesis.alloc)
  // A genesis is not executed, so one that starts with keys on must hold the registry already.
  if (genesis.config.forkBlocks.accountKey === 0) alloc.activate(KEY_REGISTRY)
  const [state, record] = [new StateBuilder(), new AllocationRows()]
  const take = (): Piece => ({ diff: state.take(), rows: record.take() })
  const steps = alloc.visit({
    slot(owner, key, slot, value) {
      state.addSlot(owner, key, value)
      record.addSlot(owner, key, slot, value)
    },
    account(key, { address, nonce, balance, code }) {
      const codeHash = code.length > 0 ? keccak256(code) : EMPTY_CODE_HASH
      record.addAccount(key, address, state.addAccount(key, { nonce, balance, codeHash }, code))
    },
  })
  for (const done of steps) {
    store(take())
    yield done
  }
  record.finish()
  const header = createHeader({ ...genesis.header, stateRoot: state.finish() })
  const block = createBlock(header, { transactions: [], uncles: [], withdrawals: header.withdrawalsRoot && [] })
  return { block, last: take() }
}

/**
 * Starts the chain in an empty database. A large genesis takes many commits, and there is a chain only after the last.
 * @param salt for the layers' fingerprints. Whoever sends transactions must not be able to guess it
 */
export function* writingGenesis(store: ChainStore, genesis: AnyGenesis, salt: number): Steps {
  if (genesis.header.number !== 0) throw new KeelsonError('BAD_GENESIS', 'a genesis must have the block number 0')
  const put = ({ diff, rows }: Piece, isLast: boolean): void => {
    store.state.write(diff)
    store.allocation.write(rows, { isLast })
  }
  const { block, last } = yield* building(genesis, (piece) => {
    if (piece.diff.bytes > 0) store.write(() => put(piece, false))
  })
  const record = newRecord(
    block.header,
    { status: 'executed', rulebook: UNKNOWN_RULEBOOK, totalDifficulty: block.header.difficulty },
    { body: bodyOfBlock(block.raw), receipts: encodeSlimReceipts([]) },
  )
  store.write(() => {
    put(last, true)
    store.blocks.putCanonical(record)
    store.meta.setConfig(genesis.config)
    for (const marker of ['head', 'oldestState', 'journalStart', 'layer', 'rulebook'] as const)
      store.meta.set(marker, 0)
    store.meta.set('layerSalt', salt)
    store.meta.set('format', FORMAT_VERSION)
  })
}

export function writeGenesis(store: ChainStore, genesis: Genesis, salt: number): void {
  runAtOnce(writingGenesis(store, genesis, salt))
}

/** Empties a database that holds only a part of a genesis. The mark that says so goes last. */
export function* discardingGenesis({ database }: ChainStore): Steps {
  const marked = database.table(ALLOCATION_TABLE)
  const tables = [...[...database.tables.values()].filter((table) => table !== marked), marked]
  const rowsLeft = (): number => tables.reduce((sum, table) => sum + table.size().entries, 0)
  const total = rowsLeft()
  for (const table of tables) {
    while (table.size().entries > 0) {
      database.write(() => {
        for (const { key } of [...table.range({ limit: DISCARD_STEP_ROWS })]) table.delete(key)
      })
      yield 1 - rowsLeft() / total
    }
  }
}

/** Puts the genesis's state in place of what the state tables hold. Call it inside a write. */
export function restoreGenesisState({ store, states, genesis }: StoredChain): void {
  store.state.clear()
  if (store.allocation.isEmpty) store.state.write(states.genesis(genesis).diff)
  else if (!store.allocation.restore(store.state).equals(genesis.stateRoot))
    throw damaged("the genesis's accounts do not match their root")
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
export function* updatingGenesis(store: ChainStore, genesis: AnyGenesis): Steps {
  const { hash } = (yield* building(genesis, () => {})).block.header
  const chain = new StoredChain(store)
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
