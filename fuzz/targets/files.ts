import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import { readBlockFile } from '../../src/chain/files/read.ts'
import { unframeSnappy } from '../../src/chain/files/snappy-frames.ts'
import { createBlock } from '../../src/primitives/block.ts'
import type { Bytes } from '../../src/primitives/bytes.ts'
import { BLANK_HEADER, createHeader } from '../../src/primitives/header.ts'
import { MiB } from '../../src/runtime/units.ts'
import { makeEra, snappyFramed } from '../era1-maker.ts'
import { entrance, type Target } from '../target.ts'

export async function blockFiles(): Promise<Target> {
  const folder = mkdtempSync(join(tmpdir(), 'keelson-fuzz-'))
  const path = join(folder, 'blocks')
  async function read(input: Bytes): Promise<void> {
    writeFileSync(path, input)
    for await (const _ of readBlockFile(path));
  }
  const body = { transactions: [], uncles: [] }
  const blocks = [0, 1].map((number) => createBlock(createHeader({ ...BLANK_HEADER, number }), body))
  const rlp = Buffer.concat(blocks.map(({ raw }) => raw))
  const { era, tuples } = await makeEra(blocks)
  return {
    format: 'bytes',
    refusals: ['BAD_BLOCK_FILE', 'TRUNCATED_FILE'],
    entrances: [
      entrance('RLP', rlp, read),
      entrance('gzipped RLP', gzipSync(rlp), read),
      entrance('era1', era(tuples), read),
      entrance('gzipped era1', era(tuples), (input) => read(gzipSync(input))),
      entrance('Snappy frames', await snappyFramed(rlp), (input) => unframeSnappy(input, MiB)),
    ],
    close: () => rmSync(folder, { recursive: true }),
  }
}
