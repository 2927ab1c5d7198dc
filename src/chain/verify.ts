import { type Block, decodeBlock } from '../primitives/block.ts'
import { type Bytes, EMPTY_BYTES, keyOf } from '../primitives/bytes.ts'
import { BLANK_HEADER, type Header } from '../primitives/header.ts'
import { InvalidBlockError } from '../primitives/invalid-block.ts'
import { DecodeError } from '../primitives/rlp-decode.ts'
import type { Transaction } from '../primitives/transaction.ts'
import { recoverSender } from '../primitives/transaction-codec.ts'
import { packAccount, type SlotChange } from '../state/changes.ts'
import { hashedKey } from '../state/source.ts'
import { type StateCounts, verifyState } from '../state/verify-state.ts'
import { damaged, type TableSize } from '../store/database.ts'
import { verifyBodyMatches } from './body.ts'
import type { ChainStore } from './chain-store.ts'
import { defineJob, type JobContext } from './jobs.ts'
import { stored } from './meta.ts'
import { receiptRoots } from './outcome.ts'
import type { StoredChain } from './reader.ts'

export interface Verified extends StateCounts {
  readonly blocks: number
  readonly transactions: number
}

const storedChain = ({ chain }: JobContext): StoredChain => chain as StoredChain

function verifyHeader(chain: StoredChain, header: Header, parent: Header | undefined): void {
  const totalDifficulty = (parent ? (chain.totalDifficulty(parent.number) ?? 0n) : 0n) + header.difficulty
  if (!chain.isCanonical(header) || chain.store.blocks.locate(header.hash)?.number !== header.number)
    throw damaged(`header ${header.number} does not match its hash`)
  if (parent && !header.parentHash.equals(parent.hash))
    throw damaged(`block ${header.number} does not follow its parent`)
  // A light client takes that of its first header on trust.
  if ((parent || header.number === 0) && chain.totalDifficulty(header.hash) !== totalDifficulty)
    throw damaged(`block ${header.number}'s total difficulty is wrong`)
}

function verifyBlock(chain: StoredChain, header: Header): Block {
  const { number } = header
  const block = decodeBlock(stored(chain.rawBlock(number), `the body of block ${number}`))
  // A genesis may claim any roots.
  if (number === 0) return block
  verifyBodyMatches(header, block)
  const { receiptsRoot } = receiptRoots(stored(chain.receipts(number), `the receipts of block ${number}`))
  if (!receiptsRoot.equals(header.receiptsRoot))
    throw damaged(`the receipts of block ${number} do not match their root`)
  for (const [index, tx] of block.transactions.entries()) {
    const found = chain.findTransaction(tx.hash)
    if (found?.number !== number || found.index !== index)
      throw damaged(`transaction ${index} of block ${number} is not indexed`)
  }
  const senders = chain.store.blocks.senders(header)
  const isSender = (tx: Transaction, index: number): boolean | undefined =>
    recoverSender(tx)?.equals(senders?.[index] ?? EMPTY_BYTES)
  // A block that was downloaded and not executed has none stored.
  if (senders && (senders.length !== block.transactions.length || !block.transactions.every(isSender))) {
    throw damaged(`the senders of block ${number} are wrong`)
  }
  return block
}

/** What a block found is in the index, and what it left is what the next change found, or the head's state. */
function verifyUndoRecord(chain: StoredChain, header: Header): void {
  const record = `the undo record of block ${header.number}`
  const changes = stored(chain.store.blocks.changes(header), record)
  if (!chain.store.history.holds(header.number, changes)) throw damaged(`${record} is not indexed`)
  const state = chain.states.values(header)
  for (const { address, after, slots } of changes) {
    const account = hashedKey(address)
    const isLeft = (slot: SlotChange): boolean => state.slot(account, keyOf(slot.slotHash)).equals(slot.after)
    if (packAccount(state.account(account)).equals(packAccount(after)) && slots.every(isLeft)) continue
    throw damaged(`${record} does not lead to the next state`)
  }
}

function verifyHistory(store: ChainStore, chain: StoredChain): { blocks: number; transactions: number } {
  const { blocks, logs, meta } = store
  const last = chain.historyHead().number
  const headersOnly = meta.find('headersOnly') !== undefined
  const undone = { after: meta.get('oldestState'), upTo: headersOnly ? 0 : meta.get('head') }
  // A light client that starts from a checkpoint or a trusted head has only the genesis before it.
  const first = headersOnly ? meta.get('oldestState') : 0
  const expected = last - first + (first > 0 ? 2 : 1)
  const bloomAt = (number: number): Bytes =>
    (number < first ? (chain.header(number) ?? BLANK_HEADER) : chain.canonicalHeader(number)).logsBloom
  let transactions = 0
  let parent: Header | undefined
  for (let number = first; number <= last; number++) {
    const header = chain.canonicalHeader(number)
    if (header.number !== number) throw damaged(`block ${number} has the wrong number`)
    verifyHeader(chain, header, parent)
    if (!headersOnly) transactions += verifyBlock(chain, header).transactions.length
    if (number > undone.after && number <= undone.upTo) verifyUndoRecord(chain, header)
    if (!logs.holds(number, bloomAt)) throw damaged(`the log index up to block ${number} is wrong`)
    parent = header
  }
  const held = blocks.counts()
  if (held.canonical !== expected) throw damaged(`it marks ${held.canonical} blocks as canonical, not ${expected}`)
  if (held.transactions !== transactions)
    throw damaged(`it indexes ${held.transactions} transactions, not ${transactions}`)
  return { blocks: expected, transactions }
}

/** Checks the state against the head's root, and every canonical block and index. Throws `DAMAGED` at the first fault. */
export const verifyDatabase = defineJob(import.meta.url, 'verifyDatabase', (_: undefined, context): Verified => {
  const chain = storedChain(context)
  const { store } = chain
  // First, since a garbled page would kill the process that read it through LMDB.
  store.database.checkStructure()
  try {
    // Part of the way through a download the state is nobody's, but it must still agree with itself.
    const root = chain.stateDownload()?.root ?? chain.head().stateRoot
    return {
      ...verifyState(store.state, root, (hash) => store.download.awaitsCode(hash)),
      ...verifyHistory(store, chain),
    }
  } catch (error) {
    if (error instanceof DecodeError || error instanceof InvalidBlockError)
      throw damaged(`a record is wrong: ${error.message}`)
    throw error
  }
})

export const measureDatabase = defineJob(import.meta.url, 'measureDatabase', (_: undefined, context) =>
  Array.from(storedChain(context).store.database.tables, ([name, table]): TableSize & { name: string } => ({
    name,
    ...table.size(),
  })),
)
