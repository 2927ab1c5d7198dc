// The checks that need no parent state, which worker threads run ahead of import.

import { MAX_UNCLES } from '../../consensus/ethash/engine.ts'
import { recoverKeys } from '../../klaytn/signing.ts'
import { type Block, decodeBlock, decodeBlockHeader } from '../../primitives/block.ts'
import type { Address, Bytes } from '../../primitives/bytes.ts'
import { type ChainConfig, isBlockForkActive } from '../../primitives/chain-config.ts'
import { decodeHeader, type Header } from '../../primitives/header.ts'
import { InvalidBlockError } from '../../primitives/invalid-block.ts'
import { isKlaytn } from '../../primitives/klaytn/types.ts'
import { readList } from '../../primitives/rlp-decode.ts'
import { recoverSender } from '../../primitives/transaction-codec.ts'
import { verifyBodyMatches } from '../body.ts'
import { defineJob, type JobContext } from '../jobs.ts'
import { type Reason, reasonFor, undecodable, unknownParent, unsupportedFork } from '../refusal.ts'
import type { ChainReader, Refusal } from '../types.ts'
import { badSignature } from './shared-senders.ts'

/** What `recoverKeys` gives for each transaction of Klaytn's types, by its index. */
type RecoveredKeys = readonly (Bytes | undefined)[]

export type Precheck =
  /** The senders are joined into one buffer, which crosses threads much faster than a list. */
  | { readonly status: 'passed'; readonly senders: Bytes; readonly keys?: RecoveredKeys | undefined }
  /** It has passed but for its senders, which are recovered as it executes. */
  | { readonly status: 'unrecovered'; readonly transactions: number; readonly keys?: RecoveredKeys | undefined }
  | { readonly status: 'known' }
  | { readonly status: 'refused'; readonly reason: Reason }

function recoverSenders({ transactions }: Block): Address[] {
  return transactions.map((tx, index) => {
    const sender = recoverSender(tx)
    if (!sender) throw badSignature(index)
    return sender
  })
}

/** Undefined for a block with none of Klaytn's types. */
function recoverAllKeys({ header, transactions }: Block, config: ChainConfig): RecoveredKeys | undefined {
  const first = transactions.findIndex(isKlaytn)
  if (first < 0) return undefined
  if (!isBlockForkActive(config, 'accountKey', header.number)) {
    throw new InvalidBlockError(
      'execution',
      'TYPE_NOT_SUPPORTED',
      `transaction ${first} needs account keys, which are off`,
    )
  }
  return transactions.map((tx, index) => {
    if (!isKlaytn(tx)) return undefined
    const keys = recoverKeys(tx)
    if (!keys) throw badSignature(index)
    return keys
  })
}

const isChecked = (chain: ChainReader, { hash }: Header): boolean => (chain.status(hash) ?? 'stale') !== 'stale'

export function precheck(
  raw: Bytes,
  { chain, engine }: JobContext,
  { skipKnown = true, recovers = true } = {},
): Precheck {
  let header: Header | undefined
  let block: Block
  try {
    header = decodeBlockHeader(raw)
    // The same header with another body is not the stored block, and must be refused.
    if (skipKnown && isChecked(chain, header) && chain.rawBlock(header.hash)?.equals(raw)) return { status: 'known' }
    block = decodeBlock(raw)
  } catch (error) {
    return { status: 'refused', reason: undecodable(error, chain.config, () => readList(raw).raw(), header) }
  }
  const unsupported = unsupportedFork(chain.config, header.timestamp, header)
  if (unsupported) return { status: 'refused', reason: unsupported }
  try {
    verifyBodyMatches(header, block)
    engine.verifySeal(header)
    // A block with thousands of uncles is refused for their number, without the cost of their seals.
    for (const uncle of block.uncles.slice(0, MAX_UNCLES)) engine.verifySeal(uncle)
    const keys = recoverAllKeys(block, chain.config)
    if (!recovers) return { status: 'unrecovered', transactions: block.transactions.length, keys }
    return { status: 'passed', senders: Buffer.concat(recoverSenders(block)), ...(keys && { keys }) }
  } catch (error) {
    return { status: 'refused', reason: reasonFor(error, header) }
  }
}

function* newHeaders(raws: readonly Bytes[], decode: (raw: Bytes) => Header, { chain }: JobContext): Generator<Header> {
  for (const raw of raws) {
    let header: Header
    try {
      header = decode(raw)
    } catch {
      return
    }
    if (!isChecked(chain, header)) yield header
  }
}

/** Ends at the first refusal, since nothing after it will be imported. */
export const precheckBlocks = defineJob(import.meta.url, 'precheckBlocks', (blocks: readonly Bytes[], context) => {
  context.engine.prepareSeals?.(newHeaders(blocks, decodeBlockHeader, context))
  const results: Precheck[] = []
  for (const raw of blocks) {
    results.push(precheck(raw, context))
    if (results.at(-1)?.status === 'refused') break
  }
  return results
})

export const precheckAllButSenders = defineJob(import.meta.url, 'precheckAllButSenders', (raw: Bytes, context) =>
  precheck(raw, context, { recovers: false }),
)

/** The first header whose encoding or seal is refused, if there is one. */
export const precheckHeaders = defineJob(
  import.meta.url,
  'precheckHeaders',
  (headers: readonly Bytes[], { chain, engine }): Refusal | undefined => {
    engine.prepareSeals?.(newHeaders(headers, decodeHeader, { chain, engine }))
    for (const [index, raw] of headers.entries()) {
      const reason = refuseHeader(
        raw,
        chain.config,
        (header) => void (isChecked(chain, header) || engine.verifySeal(header)),
      )
      if (reason) return { ...reason, index }
    }
    return undefined
  },
)

function refuseHeader(
  raw: Bytes,
  config: ChainConfig,
  verify: (header: Header) => Reason | undefined,
): Reason | undefined {
  let header: Header
  try {
    header = decodeHeader(raw)
  } catch (error) {
    return undecodable(error, config, () => raw)
  }
  try {
    return unsupportedFork(config, header.timestamp, header) ?? verify(header)
  } catch (error) {
    return reasonFor(error, header)
  }
}

export const checkHeader = defineJob(import.meta.url, 'checkHeader', (raw: Bytes, { chain, engine }) =>
  refuseHeader(raw, chain.config, (header) => {
    const parent = chain.header(header.parentHash)
    if (!parent) return unknownParent(header)
    engine.verifyHeader(header, parent, chain)
    engine.verifySeal(header)
    return undefined
  }),
)
