import { type Block, decodeBlock } from '../../primitives/block.ts'
import { type Bytes, EMPTY_BYTES, keyOf } from '../../primitives/bytes.ts'
import { BLANK_HEADER, type Header } from '../../primitives/header.ts'
import { FUTURE_BLOCK, InvalidBlockError } from '../../primitives/invalid-block.ts'
import { DecodeError } from '../../primitives/rlp-decode.ts'
import type { Transaction } from '../../primitives/transaction.ts'
import { recoverSender } from '../../primitives/transaction-codec.ts'
import { KeelsonError } from '../../runtime/errors.ts'
import { decodeChanges, packAccount, type SlotChange } from '../../state/changes.ts'
import { hashedKey } from '../../state/source.ts'
import { type StateCounts, verifyState } from '../../state/verify-state.ts'
import { damaged, type TableSize } from '../../store/database.ts'
import { verifyBodyMatches } from '../body.ts'
import { isExpired } from '../history/limits.ts'
import type { Context } from '../import/block-intake.ts'
import { splitAddresses } from '../import/shared-senders.ts'
import { defineJob } from '../jobs.ts'
import { receiptRoots } from '../outcome.ts'
import type { StoredChain } from '../reader.ts'
import { verifyJournal } from '../recent/verify-journal.ts'
import { readPart } from './block-record.ts'
import { stored } from './meta.ts'
import { transactionHashesOf } from './transaction-index.ts'

export interface Verified extends StateCounts {
  readonly blocks: number
  readonly transactions: number
}

function verifyHeader(chain: StoredChain, header: Header, parent: Header | undefined): void {
  const totalDifficulty = (parent ? (chain.totalDifficulty(parent.number) ?? 0n) : 0n) + header.difficulty
  if (!chain.isCanonical(header) || chain.locate(header.hash)?.number !== header.number)
    throw damaged(`header ${header.number} does not match its hash`)
  if (parent && !header.parentHash.equals(parent.hash))
    throw damaged(`block ${header.number} does not follow its parent`)
  // A light client takes that of its first header on trust.
  if ((parent || header.number === 0) && chain.totalDifficulty(header.hash) !== totalDifficulty)
    throw damaged(`block ${header.number}'s total difficulty is wrong`)
}

/** Today's rules, whichever the block was stored under. An Ethash seal is slow, and is checked only if it never was. */
function verifyRules({ chain, engine }: Context, header: Header, parent: Header, block: Block | undefined): void {
  try {
    if (chain.rulebooks.lacksSeal(stored(chain.record(header.hash), 'a block').rulebook)) engine.verifySeal(header)
    if (block) engine.verifyBody(block, chain)
    engine.verifyHeader(header, parent, chain)
  } catch (error) {
    if (!(error instanceof InvalidBlockError)) throw error
    // That is for the clock to mend.
    if (error.code === FUTURE_BLOCK) return
    const remedy = `check the genesis and the flags, or run \`keelson db rewind ${parent.number}\``
    throw new KeelsonError(
      'INVALID_CHAIN',
      `block ${header.number} breaks the chain's rules: ${error.message}; ${remedy}`,
    )
  }
}

const isIndexed = ({ store }: StoredChain, number: number): boolean => number >= store.transactions.oldest()

function verifyBlock(chain: StoredChain, header: Header): Block {
  const { number } = header
  const block = decodeBlock(stored(chain.rawBlock(number), `the body of block ${number}`))
  // A genesis may claim any roots.
  if (number === 0) return block
  verifyBodyMatches(header, block)
  const { receiptsRoot } = receiptRoots(stored(chain.receipts(number), `the receipts of block ${number}`))
  if (!receiptsRoot.equals(header.receiptsRoot))
    throw damaged(`the receipts of block ${number} do not match their root`)
  for (const [index, tx] of isIndexed(chain, number) ? block.transactions.entries() : []) {
    const found = chain.findTransaction(tx.hash)
    if (found?.number !== number || found.index !== index)
      throw damaged(`transaction ${index} of block ${number} is not indexed`)
  }
  const record = stored(chain.record(number), `block ${number}`)
  if (record.status === 'downloaded') return block
  const senders = splitAddresses(stored(readPart(record, 'senders'), `the senders of block ${number}`))
  const isSender = (tx: Transaction, index: number): boolean | undefined =>
    recoverSender(tx)?.equals(senders[index] ?? EMPTY_BYTES)
  if (senders.length !== block.transactions.length || !block.transactions.every(isSender))
    throw damaged(`the senders of block ${number} are wrong`)
  return block
}

/** What a block left is what the next change found, or the latest state. */
function verifyUndoRecord(chain: StoredChain, header: Header): void {
  const record = `the undo record of block ${header.number}`
  const state = chain.states.values(header)
  for (const { address, after, slots } of stored(chain.changes(header.number), record)) {
    const account = hashedKey(address)
    const isLeft = (slot: SlotChange): boolean => state.slot(account, keyOf(slot.slotHash)).equals(slot.after)
    if (packAccount(state.account(account)).equals(packAccount(after)) && slots.every(isLeft)) continue
    throw damaged(`${record} does not lead to the next state`)
  }
}

/** A light client that starts from a checkpoint or a trusted head has only the genesis before it. */
const firstBlock = ({ store: { meta } }: StoredChain): number =>
  meta.find('headersOnly') === undefined ? 0 : meta.get('oldestState')

/** The canonical chain as readers see it. `flushed` counts the indexed transactions that the tables share with it. */
function verifyCanonical(context: Context): { transactions: number; flushed: number } {
  const { chain } = context
  const headersOnly = chain.store.meta.find('headersOnly') !== undefined
  const [last, undone] = [chain.historyHead().number, { after: chain.oldestState(), upTo: chain.head().number }]
  const counts = { transactions: 0, flushed: 0 }
  let parent: Header | undefined
  for (let number = firstBlock(chain); number <= last; number++) {
    const header = chain.canonicalHeader(number)
    if (header.number !== number) throw damaged(`block ${number} has the wrong number`)
    verifyHeader(chain, header, parent)
    const block = headersOnly || isExpired(chain, number) ? undefined : verifyBlock(chain, header)
    if (parent) verifyRules(context, header, parent, block)
    if (!headersOnly && number > undone.after && number <= undone.upTo) verifyUndoRecord(chain, header)
    counts.transactions += block?.transactions.length ?? 0
    if (number <= (chain.recent.head?.junction ?? last) && isIndexed(chain, number))
      counts.flushed += block?.transactions.length ?? 0
    parent = header
  }
  return counts
}

/** The indexes follow the tables' own chain, which ends short of the head, and after a deep reorg on another branch. */
function verifyIndexes(chain: StoredChain, sharedTransactions: number): void {
  const { blocks, history, logs, meta, transactions } = chain.store
  const [first, last] = [firstBlock(chain), meta.find('historyHead') ?? meta.get('head')]
  const undone = chain.stateDownload() ? last : meta.get('oldestState')
  const bloomAt = (number: number): Bytes =>
    stored(blocks.canonicalHeader(number) ?? (number < first ? BLANK_HEADER : undefined), `block ${number}`).logsBloom
  let indexed = sharedTransactions
  for (let number = first; number <= last; number++) {
    if (!logs.holds(number, bloomAt)) throw damaged(`the log index up to block ${number} is wrong`)
    if (number <= undone) continue
    const hash = stored(blocks.canonicalHash(number), `block ${number}`)
    const [record, name] = [
      stored(blocks.find({ number, hash }), `block ${number}`),
      `the undo record of block ${number}`,
    ]
    if (!history.holds(number, decodeChanges(stored(readPart(record, 'changes'), name))))
      throw damaged(`${name} is not indexed`)
    if (!chain.isCanonical(record) && isIndexed(chain, number)) indexed += transactionHashesOf(record).length
  }
  const [marked, expected] = [blocks.canonicalCount(), last - first + (first > 0 ? 2 : 1)]
  if (marked !== expected) throw damaged(`it marks ${marked} blocks as canonical, not ${expected}`)
  if (transactions.count() !== indexed) throw damaged(`it indexes ${transactions.count()} transactions, not ${indexed}`)
}

/**
 * Checks the state against its root, the journal, and every canonical block and index. Throws `DAMAGED` at the first fault,
 * or `INVALID_CHAIN`.
 */
export const verifyDatabase = defineJob(import.meta.url, 'verifyDatabase', (_: undefined, jobContext): Verified => {
  const context = jobContext as Context
  const { chain } = context
  const { blocks, database, download, meta, state } = chain.store
  // First, since a garbled page would kill the process that read it through LMDB.
  database.checkStructure()
  try {
    // Part of the way through a download the state is nobody's, but it must still agree with itself.
    const root = chain.stateDownload()?.root ?? stored(blocks.canonicalHeader(meta.get('head')), 'a block').stateRoot
    const counts = verifyState(state, root, (hash) => download.awaitsCode(hash))
    verifyJournal(chain, counts)
    const { transactions, flushed } = verifyCanonical(context)
    verifyIndexes(chain, flushed)
    const first = firstBlock(chain)
    return { ...counts, blocks: chain.historyHead().number - first + (first > 0 ? 2 : 1), transactions }
  } catch (error) {
    if (error instanceof DecodeError || error instanceof InvalidBlockError)
      throw damaged(`a record is wrong: ${error.message}`)
    throw error
  }
})

/** For the segments and the journal, the entries are files and records. */
export const measureDatabase = defineJob(import.meta.url, 'measureDatabase', (_: undefined, context) => {
  const { store, recent } = (context as Context).chain
  const sizes = new Map<string, { size(): TableSize }>(store.database.tables)
  sizes.set('blocks', store.blocks.lasting).set('undo', store.blocks.undo)
  sizes.set('journal', {
    size: () => ({ entries: recent.records.length, bytes: recent.extent.end - recent.extent.start }),
  })
  return Array.from(sizes, ([name, part]) => ({ name, ...part.size() }))
})
