// Writes era1 files, sharing no code with the reader.
import { createHash } from 'node:crypto'
import { Compressor } from 'snappy'
import { type Block, bodyOfBlock } from '../src/primitives/block.ts'
import { type Bytes, fromBigInt } from '../src/primitives/bytes.ts'

const sha256 = (...parts: Bytes[]): Bytes => createHash('sha256').update(Buffer.concat(parts)).digest()
export const littleEndian = (value: number, length: number): Bytes => fromBigInt(BigInt(value), length).reverse()

export function entry(type: number, data: Bytes): Bytes {
  return Buffer.concat([littleEndian(type, 2), littleEndian(data.length, 6), data])
}

export async function snappyFramed(bytes: Bytes): Promise<Bytes> {
  const compressor = new Compressor()
  return Buffer.concat([compressor.update(bytes), await compressor.finish()])
}

/** The entries of each block, and what makes a file of such entries under the accumulator of these blocks. */
export async function makeEra(blocks: readonly Block[]) {
  function subtree(first: number, width: number): Bytes {
    if (width > 1) return sha256(subtree(first, width / 2), subtree(first + width / 2, width / 2))
    const block = blocks[first]
    return block ? sha256(block.header.hash, littleEndian(first + 1, 32)) : Buffer.alloc(32)
  }
  const root = sha256(subtree(0, 8192), littleEndian(blocks.length, 32))
  const tuples = await Promise.all(
    blocks.map(async ({ header, raw }, index) => [
      entry(3, await snappyFramed(header.raw)),
      entry(4, await snappyFramed(bodyOfBlock(raw))),
      entry(5, await snappyFramed(Buffer.of(0xc0))),
      entry(6, littleEndian(index + 1, 32)),
    ]),
  )
  const era = (entries: readonly (Bytes | Bytes[])[]): Bytes =>
    Buffer.concat([entry(0x3265, Buffer.alloc(0)), ...entries.flat(), entry(7, root)])
  return { root, tuples, era }
}
