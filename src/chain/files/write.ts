import { createWriteStream, realpathSync, statSync } from 'node:fs'
import { rename, rm, truncate } from 'node:fs/promises'
import { pipeline } from 'node:stream/promises'
import { createGzip } from 'node:zlib'
import type { Bytes } from '../../primitives/bytes.ts'
import { temporaryPathFor } from '../../runtime/atomic-file.ts'
import { codeOf, KeelsonError, messageOf } from '../../runtime/errors.ts'
import { KiB } from '../../runtime/units.ts'

export interface WriteOptions {
  /** Adds to the end of the file, as `geth export` does when given a range. */
  readonly append?: boolean | undefined
  readonly signal?: AbortSignal | undefined
}

type Blocks = Iterable<Bytes> | AsyncIterable<Bytes>

/** Small blocks are joined, since each write costs a trip to the thread pool. */
const BATCH_BYTES = 256 * KiB

async function* batched(blocks: Blocks): AsyncGenerator<Bytes> {
  let batch: Bytes[] = []
  let length = 0
  for await (const block of blocks) {
    batch.push(block)
    length += block.length
    if (length < BATCH_BYTES) continue
    yield Buffer.concat(batch, length)
    batch = []
    length = 0
  }
  yield Buffer.concat(batch, length)
}

async function write(path: string, blocks: Blocks, { append, signal }: WriteOptions): Promise<void> {
  const existing = statSync(path, { throwIfNoEntry: false })
  const isDevice = existing?.isFile() === false
  async function stream(target: string): Promise<void> {
    const file = createWriteStream(target, { flags: 'a', flush: !isDevice })
    const closed = new Promise<void>((resolve) => file.once('close', resolve))
    const done = /\.gz$/i.test(path)
      ? pipeline(batched(blocks), createGzip(), file, { signal })
      : pipeline(batched(blocks), file, { signal })
    // Cleaning up after a failure must not race with a write that is still under way.
    await done.finally(() => {
      file.destroy()
      return closed
    })
  }

  if (isDevice) return stream(path)
  if (existing && append) {
    return stream(path).catch(async (error: unknown) => {
      await truncate(path, existing.size)
      throw error
    })
  }
  const target = existing ? realpathSync(path) : path
  const temporary = temporaryPathFor(target)
  try {
    await stream(temporary)
    await rename(temporary, target)
  } finally {
    await rm(temporary, { force: true })
  }
}

/**
 * Streams encoded blocks to a file as `geth export` does, gzipped if the name ends in `.gz`. After a failure or an
 * abort the file is as it was. A fault of the disk throws `FILE_UNWRITABLE`.
 */
export async function writeBlockFile(path: string, blocks: Blocks, options: WriteOptions = {}): Promise<void> {
  try {
    await write(path, blocks, options)
  } catch (cause) {
    if (!(cause instanceof Error && 'syscall' in cause)) throw cause
    const reason = codeOf(cause) === 'ENOENT' ? 'its folder does not exist' : messageOf(cause)
    throw new KeelsonError('FILE_UNWRITABLE', `cannot write block file ${path}: ${reason}`, { cause })
  }
}
