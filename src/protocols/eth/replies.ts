// Reading the replies to our requests, and checking that they answer what was asked.
import { undecodable } from '../../chain/refusal.ts'
import { PeerFault } from '../../p2p/disconnect.ts'
import { MAX_BLOCK_ITEMS } from '../../primitives/block.ts'
import type { Bytes } from '../../primitives/bytes.ts'
import type { ChainConfig } from '../../primitives/chain-config.ts'
import { decodeHeader, type Header } from '../../primitives/header.ts'
import { keccak256 } from '../../primitives/keccak.ts'
import { decodeReceipt, encodeSlimReceipts } from '../../primitives/receipt.ts'
import type { RlpReader } from '../../primitives/rlp-decode.ts'
import { encoded, encodeRlp } from '../../primitives/rlp-encode.ts'
import { readEnvelope } from '../../primitives/transaction-codec.ts'
import { KeelsonError } from '../../runtime/errors.ts'
import type { HeaderQuery } from './types.ts'

/** Log data, at 8 gas a byte, is the cheapest way to grow receipts. Refunds hide up to half of the gas spent. */
const MIN_GAS_PER_RECEIPT_BYTE = 4n

/** Ends before the first header of a fork that we lack. Its encoding may be new, and the peer is not to blame. */
function decodeHeaders(raws: readonly Bytes[], origin: HeaderQuery['origin'], config: ChainConfig): Header[] {
  const headers: Header[] = []
  for (const raw of raws) {
    try {
      headers.push(decodeHeader(raw))
    } catch (error) {
      const { kind, code, message } = undecodable(error, config, () => raw)
      if (kind !== 'unsupported-fork') throw error
      if (typeof origin !== 'number' && keccak256(raw).equals(origin)) throw new KeelsonError(code, message)
      break
    }
  }
  return headers
}

export function readHeaders(reader: RlpReader, query: HeaderQuery, config: ChainConfig): Header[] {
  const { origin, limit, skip = 0, reverse } = query
  const headers = decodeHeaders(readRawItems(reader, limit), origin, config)
  const [first] = headers
  if (!first) return headers
  // Asked to go down from a number above its head, geth starts at its head.
  if (reverse && typeof origin === 'number' && first.number < origin) return []
  const step = reverse ? -(skip + 1) : skip + 1
  const startsRight = typeof origin === 'number' ? first.number === origin : first.hash.equals(origin)
  if (!startsRight || headers.some(({ number }, index) => number !== first.number + index * step)) {
    throw new PeerFault('misbehaved', 'WRONG_HEADERS', 'it sent headers that were not asked for')
  }
  const ascending = reverse ? headers.toReversed() : headers
  if (skip === 0 && ascending.some(({ hash }, index) => ascending[index + 1]?.parentHash.equals(hash) === false)) {
    // An honest peer can do this if its chain reorganises while it answers.
    throw new PeerFault('useless', 'UNLINKED_HEADERS', 'it sent headers that do not form a chain')
  }
  return headers
}

export function readRawItems(reader: RlpReader, limit: number): Bytes[] {
  return reader.listOf((items) => items.raw(), limit)
}

/** Reads lists of receipts with blooms, as they were sent before eth/69, into the slim form. */
export function readFullReceipts(reader: RlpReader, limit: number): Bytes[] {
  return reader.listOf((lists) => encodeSlimReceipts(lists.listOf((list) => decodeReceipt(readEnvelope(list)))), limit)
}

/** Joins the parts of one block's receipts (EIP-7975), and refuses more than its gas could have paid for. */
export class ReceiptParts {
  count = 0
  private readonly parts: Bytes[] = []
  private bytesLeft: number

  constructor(header: Header) {
    this.bytesLeft = Number(header.gasUsed / MIN_GAS_PER_RECEIPT_BYTE)
  }

  add(list: RlpReader, incomplete: boolean): void {
    const before = this.count
    const receipts: Bytes[] = []
    for (; list.hasMore; this.count++) {
      const receipt = list.raw()
      this.bytesLeft -= receipt.length
      if (this.bytesLeft < 0 || this.count >= MAX_BLOCK_ITEMS) throw badParts()
      receipts.push(receipt)
    }
    if (incomplete && this.count === before) throw badParts()
    this.parts.push(Buffer.concat(receipts))
  }

  join(): Bytes {
    return encodeRlp(this.parts.map(encoded))
  }
}

export function badParts(): PeerFault {
  return new PeerFault('misbehaved', 'BAD_RECEIPTS', 'it sent impossible partial receipts')
}
