// Format 1 kept each part of a block in a table of its own, by number and then hash.
import { uncompressSync } from 'snappy'
import type { Bytes } from '../../primitives/bytes.ts'
import { readList } from '../../primitives/rlp-decode.ts'
import { checksummed } from '../../store/checksummed.ts'
import type { Database, FiledDatabase, Table } from '../../store/database.ts'
import { decodeNumber, NUMBER_BYTES } from '../../store/keys.ts'
import type { Pass } from '../../store/rebuild.ts'
import { SEGMENT_BLOCKS } from '../../store/segments.ts'
import { newRecord, type Part, type Verdict } from '../stored/block-record.ts'
import { BlockStore } from '../stored/block-store.ts'
import { ChainMeta } from '../stored/meta.ts'
import { UNKNOWN_RULEBOOK } from '../stored/rulebooks.ts'

type Parts = Record<Part, Bytes | undefined>

export const BLOCK_TABLES = ['canonical', 'sideBlocks', 'headers', 'bodies', 'receipts', 'senders', 'changes']

const uncompressed = (stored: Bytes | undefined): Bytes | undefined =>
  stored && (uncompressSync(stored, { copyOutputData: true, asBuffer: true }) as Bytes)

/** Only import stored senders. A canonical block's undo record may have been pruned, but a side block went with its own. */
function statusOf({ body, senders, changes }: Parts, isCanonical: boolean): Verdict['status'] {
  if (!body) return 'header'
  if (!senders) return 'downloaded'
  return isCanonical || changes ? 'executed' : 'stored'
}

/** The index by hash is copied as it is. Written block by block, its pages would be scattered and half empty. */
function withoutNumbers(database: FiledDatabase): FiledDatabase {
  const ignored: Table = Object.assign(Object.create(database.table('numbers')), { put() {} })
  const table = (name: string): Table => (name === 'numbers' ? ignored : database.table(name))
  return Object.assign(Object.create(database), { table })
}

export function blockPass(old: Pick<Database, 'table' | 'path'>, fresh: FiledDatabase): Pass {
  const open = (name: string): Table => checksummed(old, name)
  const [canonical, headers, senders] = [open('canonical'), open('headers'), open('senders')]
  const [bodies, receipts, changes] = [open('bodies'), open('receipts'), open('changes')]
  const blocks = new BlockStore(withoutNumbers(fresh), new ChainMeta(fresh))
  const flushSegments = (): void => {
    for (const segments of [blocks.lasting, blocks.undo]) segments.flush()
  }

  function* steps(): Iterable<number> {
    for (const { key, value } of headers.range()) {
      const [number, hash, fields] = [decodeNumber(key), key.subarray(NUMBER_BYTES), readList(value)]
      const [raw, totalDifficulty] = [fields.raw(), fields.uint(64)]
      const isCanonical = canonical.get(key.subarray(0, NUMBER_BYTES))?.equals(hash) === true
      const parts: Parts = {
        body: uncompressed(bodies.get(key)),
        receipts: uncompressed(receipts.get(key)),
        senders: senders.get(key),
        changes: uncompressed(changes.get(key)),
      }
      const verdict = { status: statusOf(parts, isCanonical), rulebook: UNKNOWN_RULEBOOK, totalDifficulty }
      const record = newRecord({ number, hash, raw }, verdict, parts)
      if (isCanonical) blocks.putCanonical(record)
      else blocks.put(record)
      if (number % SEGMENT_BLOCKS === 0) flushSegments()
      yield Object.values(parts).reduce((sum, part) => sum + (part?.length ?? 0), raw.length)
    }
    flushSegments()
  }

  const bytes = BLOCK_TABLES.reduce((sum, name) => sum + old.table(name).size().bytes, 0)
  return { name: 'blocks', rows: headers.size().entries, bytes, steps }
}
