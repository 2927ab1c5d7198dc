// era1: a version entry; then a header, body, receipts and total difficulty for each block; then the accumulator,
// which is the SSZ root of the blocks' hashes and total difficulties; then an index, which is of no use to us.
import { createHash } from 'node:crypto'
import { basename } from 'node:path'
import { joinBlock } from '../../primitives/block.ts'
import { type Bytes, type Hash, keyOf, ZERO_HASH } from '../../primitives/bytes.ts'
import { keccak256 } from '../../primitives/keccak.ts'
import { codeOf } from '../../runtime/errors.ts'
import { BlockFileError, ByteSource } from './byte-source.ts'
import { unframeSnappy } from './snappy-frames.ts'

const Entry = { header: 0x03, body: 0x04, totalDifficulty: 0x06, accumulator: 0x07 } as const
const ENTRY_PREFIX_BYTES = 8
const TREE_DEPTH = 13
const MAX_BLOCKS = 2 ** TREE_DEPTH
/** The published names end with the first four bytes of the accumulator. */
const PUBLISHED_NAME = /-\d{5}-([0-9a-f]{8})\.era1$/

/** The header and body are still compressed. */
interface Tuple {
  readonly header: Bytes
  readonly body: Bytes
  readonly totalDifficulty: Bytes
}

const bad = (problem: string): BlockFileError => new BlockFileError('BAD_BLOCK_FILE', problem)
const hashPair = (left: Bytes, right: Bytes): Hash => createHash('sha256').update(left).update(right).digest()

function accumulatorOf(leaves: readonly Hash[]): Hash {
  let level = leaves
  let empty = ZERO_HASH
  for (let depth = 0; depth < TREE_DEPTH; depth++) {
    const parents: Hash[] = []
    for (let i = 0; i < level.length; i += 2) parents.push(hashPair(level[i] as Hash, level[i + 1] ?? empty))
    level = parents
    empty = hashPair(empty, empty)
  }
  const count = Buffer.alloc(32)
  count.writeUInt32LE(leaves.length)
  return hashPair(level[0] ?? empty, count)
}

/** The next block's entries, or the accumulator after the last. Other entries are passed over. */
async function readNext(source: ByteSource, maxBytes: number): Promise<Tuple | { accumulator: Bytes }> {
  let header: Bytes | undefined
  let body: Bytes | undefined
  for (;;) {
    const prefix = await source.take(ENTRY_PREFIX_BYTES)
    const type = prefix.readUInt16LE(0)
    const length = prefix.readUIntLE(2, 6)
    if (length > maxBytes) throw bad(`an entry claims ${length} bytes, over the limit of ${maxBytes}`)
    const data = await source.take(length)
    if (type === Entry.header && !header) header = data
    else if (type === Entry.body && header && !body) body = data
    else if (type === Entry.totalDifficulty && header && body) return { header, body, totalDifficulty: data }
    else if (type === Entry.accumulator && !header) return { accumulator: data }
    else if (Object.values<number>(Entry).includes(type)) throw bad('its era1 entries are out of order')
  }
}

async function verifyAccumulator(path: string, maxBytes: number): Promise<void> {
  const source = new ByteSource(path)
  try {
    const leaves: Hash[] = []
    let next = await readNext(source, maxBytes)
    for (; 'header' in next; next = await readNext(source, maxBytes)) {
      if (leaves.length === MAX_BLOCKS) throw bad(`it has more than the ${MAX_BLOCKS} blocks of an era`)
      leaves.push(hashPair(keccak256(unframeSnappy(next.header, maxBytes)), next.totalDifficulty))
    }
    if (!accumulatorOf(leaves).equals(next.accumulator)) throw bad('its blocks do not match its accumulator')
    const named = PUBLISHED_NAME.exec(basename(path))?.[1]
    if (named && !keyOf(next.accumulator).startsWith(named)) throw bad('its accumulator is not the one in its name')
  } finally {
    await source.close()
  }
}

/**
 * Reads the file once to check its accumulator, and only then gives out blocks from `source`. A file that is cut
 * short has no accumulator, so its blocks are given out like an RLP file's, with only import's own checks ahead.
 */
export async function* era1Blocks(path: string, source: ByteSource, maxBytes: number): AsyncGenerator<Bytes> {
  await verifyAccumulator(path, maxBytes).catch((error: unknown) => {
    if (codeOf(error) !== 'TRUNCATED_FILE') throw error
  })
  for (let next = await readNext(source, maxBytes); 'header' in next; next = await readNext(source, maxBytes)) {
    yield joinBlock(unframeSnappy(next.header, maxBytes), unframeSnappy(next.body, maxBytes))
  }
}
