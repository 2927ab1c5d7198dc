// The contents of eth messages, apart from request IDs.
import { decodeBlockHeader, MAX_BLOCK_ITEMS } from '../../primitives/block.ts'
import type { Bytes, Hash } from '../../primitives/bytes.ts'
import type { BlockId } from '../../primitives/header.ts'
import { DecodeError, decodeWith, type RlpReader } from '../../primitives/rlp-decode.ts'
import type { RlpValue } from '../../primitives/rlp-encode.ts'
import { readEnvelope } from '../../primitives/transaction-codec.ts'
import type { HeaderQuery, NewBlock, TransactionAnnouncement } from './types.ts'
import type { Dialect } from './versions.ts'

/** No honest message lists more than a block could hold. */
const MAX_LIST_ITEMS = MAX_BLOCK_ITEMS

export function headerQueryItems({ origin, limit, skip = 0, reverse = false }: HeaderQuery): RlpValue {
  return [origin, limit, skip, reverse ? 1 : 0]
}

/** Numbers above 2^53 lose precision, which is harmless: they name no block. */
export function readHeaderQuery(reader: RlpReader): HeaderQuery {
  const readOrigin = (raw: Bytes): number | Hash =>
    decodeWith(raw, (item) => (raw.length > 32 ? item.hash() : Number(item.uint64())))
  return reader.record((fields) => ({
    origin: readOrigin(fields.raw()),
    limit: Number(fields.uint64()),
    skip: Number(fields.uint64()),
    reverse: fields.boolean(),
  }))
}

/** The first hashes of a request. The rest would not be served anyway. */
export function readLeadingHashes(reader: RlpReader, limit: number): Hash[] {
  const list = reader.list()
  const hashes: Hash[] = []
  while (list.hasMore && hashes.length < limit) hashes.push(list.hash())
  return hashes
}

export function readTransactions(reader: RlpReader): Bytes[] {
  return reader.listOf(readEnvelope, MAX_LIST_ITEMS)
}

export function readBlockHashes(reader: RlpReader): BlockId[] {
  const readId = (fields: RlpReader): BlockId => ({ hash: fields.hash(), number: fields.number() })
  return reader.listOf((items) => items.record(readId), MAX_LIST_ITEMS)
}

export function readNewBlock(reader: RlpReader): NewBlock {
  return reader.record((fields) => {
    const raw = fields.raw()
    return { raw, header: decodeBlockHeader(raw), totalDifficulty: fields.uint() }
  })
}

export function announcementItems(
  dialect: Dialect,
  transactions: readonly { hash: Hash; type: number; size: number }[],
): RlpValue {
  const hashes = transactions.map(({ hash }) => hash)
  if (!dialect.typedAnnouncements) return hashes
  return [Buffer.from(transactions.map(({ type }) => type)), transactions.map(({ size }) => size), hashes]
}

export function readAnnouncements(dialect: Dialect, reader: RlpReader): TransactionAnnouncement[] {
  const readHashes = (from: RlpReader): Hash[] => from.listOf((items) => items.hash(), MAX_LIST_ITEMS)
  if (!dialect.typedAnnouncements) return readHashes(reader).map((hash) => ({ hash, type: undefined, size: undefined }))
  return reader.record((fields) => {
    const types = fields.bytes()
    const sizes = fields.listOf((items) => Number(items.uint(4)), MAX_LIST_ITEMS)
    const hashes = readHashes(fields)
    if (types.length !== hashes.length || sizes.length !== hashes.length) {
      throw new DecodeError('an announcement has unequal numbers of types, sizes and hashes')
    }
    return hashes.map((hash, index) => ({ hash, type: types[index], size: sizes[index] }))
  })
}
