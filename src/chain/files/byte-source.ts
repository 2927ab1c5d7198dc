import { createReadStream } from 'node:fs'
import { finished } from 'node:stream/promises'
import { createGunzip } from 'node:zlib'
import { type Bytes, EMPTY_BYTES } from '../../primitives/bytes.ts'
import { codeOf, KeelsonError, messageOf } from '../../runtime/errors.ts'
import { unreadableFile } from '../../runtime/text-file.ts'
import { KiB } from '../../runtime/units.ts'

const READ_BYTES = 256 * KiB
/** Deflate expands about a thousandfold at most, so this much input never makes more than 32 MiB at once. */
const INFLATE_STEP_BYTES = 32 * KiB
const GZIP_MAGIC = Buffer.of(0x1f, 0x8b)

/** The file ended early, or cannot be understood from here on. The caller adds which file, and where. */
export class BlockFileError extends KeelsonError<'TRUNCATED_FILE' | 'BAD_BLOCK_FILE'> {}

interface Chunk {
  readonly bytes: Bytes
  /** How much of the file on disk has been read to make this chunk and those before. */
  readonly fileOffset: number
}

async function* fileChunks(path: string): AsyncGenerator<Chunk> {
  let fileOffset = 0
  try {
    for await (const bytes of createReadStream(path, { highWaterMark: READ_BYTES })) {
      fileOffset += bytes.length
      yield { bytes, fileOffset }
    }
  } catch (error) {
    throw unreadableFile('block file', path, error)
  }
}

/** Fed by hand, because a pipeline drops the output that it still holds when the input turns out to be cut short. */
async function* inflated(first: Chunk, rest: AsyncGenerator<Chunk>): AsyncGenerator<Chunk> {
  const gunzip = createGunzip({ chunkSize: 4 * INFLATE_STEP_BYTES })
  const output: Chunk[] = []
  let fileOffset = 0
  let failure: unknown
  let wake = (): void => {}
  gunzip.on('data', (bytes: Bytes) => output.push({ bytes, fileOffset }))
  const closed = finished(gunzip).catch((error: unknown) => {
    failure = error
    wake()
  })
  try {
    for (let chunk: Chunk | undefined = first; chunk && !failure; chunk = (await rest.next()).value) {
      for (let at = 0; at < chunk.bytes.length && !failure; at += INFLATE_STEP_BYTES) {
        const step = chunk.bytes.subarray(at, at + INFLATE_STEP_BYTES)
        fileOffset += step.length
        await new Promise<void>((resolve) => {
          wake = resolve
          gunzip.write(step, (error) => error || resolve())
        })
        yield* output.splice(0)
      }
    }
    gunzip.end()
    await closed
    yield* output
  } finally {
    gunzip.destroy()
  }
  if (codeOf(failure) === 'Z_BUF_ERROR') throw new BlockFileError('TRUNCATED_FILE', 'its gzip stream stops early')
  if (failure) throw new BlockFileError('BAD_BLOCK_FILE', `its gzip stream is damaged (${messageOf(failure)})`)
}

async function* contentChunks(path: string): AsyncGenerator<Chunk> {
  const chunks = fileChunks(path)
  try {
    const first: Chunk | undefined = (await chunks.next()).value
    if (!first) return
    if (first.bytes.subarray(0, GZIP_MAGIC.length).equals(GZIP_MAGIC)) return yield* inflated(first, chunks)
    yield first
    yield* chunks
  } finally {
    await chunks.return(undefined)
  }
}

/** A file's contents from start to end, inflated if it is gzip. It holds little more than was last asked for. */
export class ByteSource {
  /** Bytes of content taken so far. */
  position = 0
  private readonly chunks: AsyncGenerator<Chunk>
  private buffered: Bytes = EMPTY_BYTES
  private lastChunk: Chunk = { bytes: EMPTY_BYTES, fileOffset: 0 }
  private previousFileOffset = 0

  constructor(path: string) {
    this.chunks = contentChunks(path)
  }

  /** About how far into the file on disk `position` is. */
  get fileOffset(): number {
    const { bytes, fileOffset } = this.lastChunk
    const unread = Math.min(1, this.buffered.length / Math.max(1, bytes.length))
    return fileOffset - unread * (fileOffset - this.previousFileOffset)
  }

  /** The next bytes, which stay there. Fewer than `length` only at the end of the file. */
  async peek(length: number): Promise<Bytes> {
    if (this.buffered.length < length) await this.fill(length)
    return this.buffered.subarray(0, length)
  }

  /** Throws `TRUNCATED_FILE` if there are fewer. */
  async take(length: number): Promise<Bytes> {
    const bytes = await this.peek(length)
    if (bytes.length < length) {
      throw new BlockFileError('TRUNCATED_FILE', `it stops at byte ${this.position + bytes.length}`)
    }
    this.buffered = this.buffered.subarray(length)
    this.position += length
    return bytes
  }

  async close(): Promise<void> {
    await this.chunks.return(undefined)
  }

  private async fill(length: number): Promise<void> {
    const pieces = [this.buffered]
    for (let held = this.buffered.length; held < length; ) {
      const next = await this.chunks.next()
      if (next.done) break
      this.previousFileOffset = this.lastChunk.fileOffset
      this.lastChunk = next.value
      pieces.push(next.value.bytes)
      held += next.value.bytes.length
    }
    this.buffered = Buffer.concat(pieces)
  }
}
