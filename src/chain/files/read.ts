import { stat } from 'node:fs/promises'
import { decodeBlockHeader } from '../../primitives/block.ts'
import type { Bytes } from '../../primitives/bytes.ts'
import { DecodeError, itemLength } from '../../primitives/rlp-decode.ts'
import { LIST_BASE } from '../../primitives/rlp-encode.ts'
import { unreadableFile } from '../../runtime/text-file.ts'
import { MiB } from '../../runtime/units.ts'
import { BlockFileError, ByteSource } from './byte-source.ts'

export interface FileBlock {
  /** A view of memory that other blocks share: copy it rather than transfer it. */
  readonly raw: Bytes
  /** How much of the file has been read, from 0 to 1. Always 0 for a pipe. */
  readonly progress: number
}

/** Four times what devp2p can carry, so no chain that ever synced has a larger block. */
const MAX_BLOCK_BYTES = 64 * MiB
/** An RLP prefix is a byte, then up to eight of length. */
const MAX_PREFIX_BYTES = 9
/** An empty entry of the type "e2". */
const ERA_MAGIC = Buffer.from('6532000000000000', 'hex')

async function* rlpBlocks(source: ByteSource): AsyncGenerator<Bytes> {
  for (;;) {
    const prefix = await source.peek(MAX_PREFIX_BYTES)
    if (prefix.length === 0) return
    const length = itemLength(prefix) ?? MAX_PREFIX_BYTES
    if (prefix.readUInt8(0) < LIST_BASE || length > MAX_BLOCK_BYTES) {
      const problem =
        source.position === 0
          ? 'it is not RLP, gzipped RLP or era1'
          : `byte ${source.position} does not start a block of at most ${MAX_BLOCK_BYTES / MiB} MiB`
      throw new BlockFileError('BAD_BLOCK_FILE', problem)
    }
    yield await source.take(length)
  }
}

async function blocksOf(path: string, source: ByteSource, isPipe: boolean): Promise<AsyncGenerator<Bytes>> {
  if (!(await source.peek(ERA_MAGIC.length)).equals(ERA_MAGIC)) return rlpBlocks(source)
  if (isPipe) throw new BlockFileError('BAD_BLOCK_FILE', 'era1 is read twice, so it cannot come through a pipe')
  const { era1Blocks } = await import('./era1.ts')
  return era1Blocks(path, source, MAX_BLOCK_BYTES)
}

function placeAfter(last: Bytes | undefined): string {
  if (!last) return 'before its first block'
  try {
    return `after block ${decodeBlockHeader(last).number}`
  } catch {
    return 'after an item that is not a block'
  }
}

/**
 * Streams the encoded blocks of an RLP or era1 file, gzipped or not, whatever its name. The blocks before a fault
 * are given out first. Then it throws `TRUNCATED_FILE` or `BAD_BLOCK_FILE`, saying where.
 */
export async function* readBlockFile(path: string): AsyncGenerator<FileBlock> {
  const file = await stat(path).catch((error: unknown) => Promise.reject(unreadableFile('block file', path, error)))
  const source = new ByteSource(path)
  let last: Bytes | undefined
  try {
    for await (const raw of await blocksOf(path, source, !file.isFile())) {
      last = raw
      yield { raw, progress: file.isFile() ? Math.min(1, source.fileOffset / file.size) : 0 }
    }
  } catch (cause) {
    if (!(cause instanceof BlockFileError || cause instanceof DecodeError)) throw cause
    const code = cause.code === 'TRUNCATED_FILE' ? cause.code : 'BAD_BLOCK_FILE'
    const fault = code === 'TRUNCATED_FILE' ? 'is cut short' : 'cannot be read'
    throw new BlockFileError(code, `block file ${path} ${fault} ${placeAfter(last)}: ${cause.message}`, { cause })
  } finally {
    await source.close()
  }
}
