// From what a caller named to a header, a block or a state.
import type { Hash } from '../../primitives/bytes.ts'
import type { Header } from '../../primitives/header.ts'
import { serverError } from '../errors.ts'
import type { BlockWithSenders } from '../json/block.ts'
import type { ExecutedBlock } from '../json/receipt.ts'
import { asBlockSelector, asHash, type BlockSelector, optional, type Parser } from '../params.ts'
import type { Backend, ChainSource, Eventually, StatePoint } from './backend.ts'

export const asBlockOrLatest: Parser<BlockSelector> = optional(asBlockSelector, 'latest')
export const asBlockHash: Parser<BlockSelector> = (value) => ({ hash: asHash(value) })

async function headerByHash(source: ChainSource, hash: Hash, mustBeCanonical = false): Promise<Header | undefined> {
  const header = await source.header(hash)
  if (header && mustBeCanonical && !(await source.isCanonical(header))) {
    throw serverError('hash is not currently canonical')
  }
  return header
}

/** A stored header: `pending` counts as `latest` here. */
export function findHeader(source: ChainSource, selector: BlockSelector): Eventually<Header | undefined> {
  if (typeof selector === 'number') return source.header(selector)
  if (typeof selector === 'object') return headerByHash(source, selector.hash, selector.requireCanonical)
  if (selector === 'latest' || selector === 'pending') return source.head()
  if (selector === 'earliest') return source.oldestBlock() > 0 ? source.header(source.oldestBlock()) : source.genesis
  const marked = source[selector]()
  if (!marked) throw serverError(`${selector} block not found`)
  return marked
}

export async function requireHeader(source: ChainSource, selector: BlockSelector): Promise<Header> {
  const header = await findHeader(source, selector)
  if (!header) throw serverError(typeof selector === 'object' ? 'header for hash not found' : 'header not found')
  return header
}

export async function findBlock(backend: Backend, selector: BlockSelector): Promise<BlockWithSenders | undefined> {
  const pending = selector === 'pending' && (await backend.pendingBlock())
  if (pending) return pending
  const header = await findHeader(backend.source, selector)
  return header && backend.source.block(header)
}

async function withReceipts(source: ChainSource, header: Header): Promise<ExecutedBlock | undefined> {
  const [contents, receipts] = await Promise.all([source.block(header), source.receipts(header)])
  return contents && receipts && { ...contents, receipts }
}

export async function findExecutedBlock(backend: Backend, selector: BlockSelector): Promise<ExecutedBlock | undefined> {
  const pending = selector === 'pending' && (await backend.pendingBlock())
  if (pending) return pending
  const header = await findHeader(backend.source, selector)
  return header && withReceipts(backend.source, header)
}

/** Undefined unless the transaction is in the canonical chain. */
export async function findIncluded(
  source: ChainSource,
  hash: Hash,
): Promise<(BlockWithSenders & { readonly index: number }) | undefined> {
  const place = await source.findTransaction(hash)
  const header = place && (await source.header(place.number))
  const contents = header && (await source.block(header))
  // A reorg may have come between the look-ups.
  if (!place || !contents?.block.transactions[place.index]?.hash.equals(hash)) return undefined
  return { ...contents, index: place.index }
}

export async function statePoint(backend: Backend, selector: BlockSelector): Promise<StatePoint> {
  const pending = selector === 'pending' && (await backend.pendingBlock())
  if (!pending) return { hash: (await requireHeader(backend.source, selector)).hash }
  const { block, senders } = pending
  return { hash: block.header.parentHash, pending: { rawBlock: block.raw, senders } }
}
