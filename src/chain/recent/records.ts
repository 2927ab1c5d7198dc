// What the chain's journal holds.
import type { Bytes } from '../../primitives/bytes.ts'
import type { BlockId } from '../../primitives/header.ts'
import { DecodeError, type RlpReader, readList } from '../../primitives/rlp-decode.ts'
import { encodeRlp, type RlpValue } from '../../primitives/rlp-encode.ts'
import type { LayerFacts } from '../../state/layer-tree.ts'
import type { Journal, JournalRecord } from '../../store/journal.ts'
import {
  type BlockRecord,
  isIntact,
  PARTS,
  type Part,
  partDamaged,
  readSummary,
  spanOf,
  summaryItems,
} from '../stored/block-record.ts'

/** The journal up to `cut` is to go into the tables, whose state will then be that of this layer. */
export interface FlushPlan {
  readonly cut: number
  readonly layerId: number
}

/** Only the last of these counts. */
export interface HeadState {
  readonly layerId: number
  readonly safe: number | undefined
  readonly finalized: number | undefined
  readonly oldestState: number
  /** The last that was made. It is done once the journal starts at its cut. */
  readonly plan: FlushPlan | undefined
}

export type RecentRecord = JournalRecord &
  (
    | { readonly kind: 'block'; readonly block?: BlockRecord | undefined; readonly layer?: LayerFacts | undefined }
    | { readonly kind: 'head'; readonly head: HeadState }
    /** These blocks failed, or descend from one that did. */
    | { readonly kind: 'drop'; readonly blocks: readonly BlockId[] }
  )

export interface NewLayer extends Pick<LayerFacts, 'parentId' | 'block' | 'shape'> {
  readonly bytes: Bytes
}

/** A record's summary, and its bulk. */
export type Encoded = [summary: Bytes, bulk: Bytes[]]

const [BLOCK, HEAD, DROP] = [0, 1, 2]

const idItems = ({ number, hash }: BlockId): RlpValue[] => [number, hash]
const readId = (fields: RlpReader): BlockId => ({ number: fields.number(), hash: fields.hash() })
const maybe = (number: number | undefined): RlpValue => (number === undefined ? [] : [number])

function readMaybe<T>(fields: RlpReader, read: (items: RlpReader) => T): T | undefined {
  return fields.record((items) => (items.hasMore ? read(items) : undefined))
}

/** A block, its layer, or both. Together they are kept or lost as one, since only the layer has the block's new code. */
export function encodeBlock(block: BlockRecord | undefined, layer: NewLayer | undefined): Encoded {
  const parts = PARTS.map((part) => block?.sealed(part))
  const lengths = parts.map((part) => part?.length ?? 0)
  const summary = encodeRlp([
    BLOCK,
    block ? [block.number, ...summaryItems(block, lengths)] : [],
    layer ? [layer.parentId, ...idItems(layer.block), layer.bytes.length, layer.shape.values, layer.shape.nodes] : [],
  ])
  return [summary, [...parts, layer?.bytes].filter((bytes) => bytes !== undefined)]
}

export function encodeHead({ layerId, safe, finalized, oldestState, plan }: HeadState): Encoded {
  return [
    encodeRlp([HEAD, layerId, maybe(safe), maybe(finalized), oldestState, plan ? [plan.cut, plan.layerId] : []]),
    [],
  ]
}

export function encodeDrop(blocks: readonly BlockId[]): Encoded {
  return [encodeRlp([DROP, blocks.map(idItems)]), []]
}

function readBlock(fields: RlpReader, { bulkStart }: JournalRecord, journal: Journal): BlockRecord {
  const summary = readSummary(fields.number(), fields)
  function sealed(part: Part): Bytes | undefined {
    const [offset, length] = spanOf(summary, part)
    const bytes = length > 0 ? journal.read(bulkStart + offset, length) : undefined
    if (bytes && !isIntact(summary.hash, part, bytes)) throw partDamaged(summary, part)
    return bytes
  }
  return { ...summary, sealed }
}

function readLayer(fields: RlpReader, { end }: JournalRecord): LayerFacts {
  const [parentId, block, length] = [fields.number(), readId(fields), fields.number()]
  const shape = { values: fields.number(), nodes: fields.number() }
  return { id: end, parentId, block, position: end - length, length, shape }
}

function readHead(fields: RlpReader): HeadState {
  return {
    layerId: fields.number(),
    safe: readMaybe(fields, (items) => items.number()),
    finalized: readMaybe(fields, (items) => items.number()),
    oldestState: fields.number(),
    plan: readMaybe(fields, (items) => ({ cut: items.number(), layerId: items.number() })),
  }
}

export function decodeRecord(record: JournalRecord, journal: Journal): RecentRecord {
  const fields = readList(record.summary)
  const kind = fields.number()
  if (kind === HEAD) return { ...record, kind: 'head', head: readHead(fields) }
  if (kind === DROP) return { ...record, kind: 'drop', blocks: fields.listOf((items) => items.record(readId)) }
  if (kind !== BLOCK) throw new DecodeError('a record is of an unknown kind')
  const block = readMaybe(fields, (items) => readBlock(items, record, journal))
  return { ...record, kind: 'block', block, layer: readMaybe(fields, (items) => readLayer(items, record)) }
}
