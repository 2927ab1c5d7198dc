import { readdirSync, readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { constants, gunzipSync, gzipSync } from 'node:zlib'
import { describe, expect, test } from 'vitest'
import { entry, littleEndian, makeEra, snappyFramed } from '../../fuzz/era1-maker.ts'
import { readBlockFile } from '../../src/chain/files/read.ts'
import { unframeSnappy } from '../../src/chain/files/snappy-frames.ts'
import { writeBlockFile } from '../../src/chain/files/write.ts'
import { createBlock } from '../../src/primitives/block.ts'
import { keyOf } from '../../src/primitives/bytes.ts'
import { BLANK_HEADER, createHeader } from '../../src/primitives/header.ts'
import { seededRandom } from '../../src/runtime/random.ts'
import { temporaryFile } from '../support/saved-forms.ts'
import { temporaryFolder } from '../support/temporary.ts'
import { thrownBy } from '../support/thrown.ts'

const random = seededRandom('block files')
// Some are larger than one read, and than one Snappy frame.
const BLOCKS = [0, 10, 600_000, 5, 70_000, 1].map((size, number) =>
  createBlock(createHeader({ ...BLANK_HEADER, number, extraData: random.bytes(size) }), {
    transactions: [],
    uncles: [],
  }),
)
const RAWS = BLOCKS.map((block) => block.raw)
const RLP = Buffer.concat(RAWS)
const NUMBERS = [0, 1, 2, 3, 4, 5]

/** Which of `BLOCKS` came out, and how it ended. */
async function read(contents, name = 'blocks') {
  const result = { numbers: [], progress: [], error: undefined }
  try {
    for await (const { raw, progress } of readBlockFile(temporaryFile(contents, name))) {
      result.numbers.push(RAWS.findIndex((known) => known.equals(raw)))
      result.progress.push(progress)
    }
  } catch (error) {
    result.error = error
  }
  return result
}

const failure = (code, text) => expect.objectContaining({ code, message: expect.stringContaining(text) })

describe('RLP files', () => {
  test.each([
    ['plain, though named .gz', RLP, 'blocks.gz'],
    ['gzipped, though not named so', gzipSync(RLP), 'blocks.rlp'],
    ['gzipped in several parts', Buffer.concat(RAWS.map((raw) => gzipSync(raw))), 'blocks.gz'],
  ])('%s', async (_, contents, name) => {
    const { numbers, progress, error } = await read(contents, name)
    expect([numbers, error]).toEqual([NUMBERS, undefined])
    expect(progress).toEqual(progress.toSorted((a, b) => a - b))
    expect([progress[0] < 0.5, progress.at(-1)]).toEqual([true, 1])
  })

  test.each([1, 2, 100, RAWS[3].length - 1])('a cut %i bytes into a block keeps those before', async (extra) => {
    const end = Buffer.concat(RAWS.slice(0, 3)).length + extra
    expect(await read(RLP.subarray(0, end))).toMatchObject({
      numbers: [0, 1, 2],
      error: failure('TRUNCATED_FILE', `after block 2: it stops at byte ${end}`),
    })
  })

  test.each([
    ['inside a block', gzipSync(RLP).subarray(0, 650_000), 3],
    ['between blocks', gzipSync(Buffer.concat(RAWS.slice(0, 2)), { finishFlush: constants.Z_SYNC_FLUSH }), 1],
    ['in its trailer', gzipSync(RLP).subarray(0, -2), 5],
  ])('so does a gzip stream cut %s', async (_, contents, last) => {
    expect(await read(contents)).toMatchObject({
      numbers: NUMBERS.slice(0, last + 1),
      error: failure('TRUNCATED_FILE', `after block ${last}`),
    })
  })

  test.each([
    ['{"config":{}}', [], 'it is not RLP, gzipped RLP or era1'],
    [Buffer.concat([RAWS[0], Buffer.from('fbffffffff', 'hex')]), [0], `byte ${RAWS[0].length} does not start a block`],
    [gzipSync(RAWS[0]).fill(0xff, 10), [], 'gzip stream is damaged'],
  ])('what is not blocks is refused: $2', async (contents, numbers, text) => {
    expect(await read(contents)).toMatchObject({ numbers, error: failure('BAD_BLOCK_FILE', text) })
  })

  test('a missing file is named', async () => {
    const path = join(temporaryFolder(), 'absent')
    await expect(readBlockFile(path).next()).rejects.toEqual(failure('FILE_NOT_FOUND', path))
  })
})

describe('era1 files', async () => {
  const { root, tuples, era } = await makeEra(BLOCKS)

  test('give their blocks, under the published kind of name or any other', async () => {
    for (const name of [`test-00000-${keyOf(root).slice(0, 8)}.era1`, 'blocks']) {
      expect(await read(era(tuples), name)).toMatchObject({ numbers: NUMBERS, error: undefined })
    }
  })

  test.each([
    ['a block left out', era(tuples.slice(0, -1)), 'do not match its accumulator'],
    [
      'a changed total difficulty',
      era(tuples.with(5, tuples[5].with(3, entry(6, littleEndian(9, 32))))),
      'do not match',
    ],
    ['a missing body', era(tuples.with(5, tuples[5].toSpliced(1, 1))), 'out of order'],
    ['a damaged header', era(tuples).fill(0, 300_000, 300_010), 'a compressed entry is damaged'],
    ['an absurd length', era([Buffer.from('0300ffffffff0000', 'hex')]), 'over the limit'],
    ["another era's name", era(tuples), 'not the one in its name', 'test-00000-00000000.era1'],
  ])('give none with %s', async (_, contents, text, name = undefined) => {
    expect(await read(contents, name)).toMatchObject({ numbers: [], error: failure('BAD_BLOCK_FILE', text) })
  })

  test('that are cut short give the blocks before the cut', async () => {
    expect(await read(era(tuples).subarray(0, 650_000))).toMatchObject({
      numbers: [0, 1, 2, 3],
      error: failure('TRUNCATED_FILE', 'after block 3'),
    })
  })

  test('cannot expand past the limit', async () => {
    const stream = await snappyFramed(Buffer.alloc(200_000))
    expect(unframeSnappy(stream, 200_000)).toHaveLength(200_000)
    expect(thrownBy(() => unframeSnappy(stream, 199_999)).code).toBe('BAD_BLOCK_FILE')
  })
})

describe('writing', () => {
  test.each([
    ['blocks.rlp', (bytes) => bytes],
    ['blocks.rlp.gz', gunzipSync],
  ])('%s replaces the old file, or appends to it', async (name, unpack) => {
    const path = temporaryFile('old', name)
    await writeBlockFile(path, RAWS.slice(0, 3))
    await writeBlockFile(path, RAWS.slice(3), { append: true })
    expect(unpack(readFileSync(path)).equals(RLP)).toBe(true)
  })

  test.each([false, true])('a failure leaves the old file as it was (append: %s)', async (append) => {
    const path = temporaryFile('old')
    function* failing() {
      yield* [...RAWS, ...RAWS]
      throw new Error('no more blocks')
    }
    await expect(writeBlockFile(path, failing(), { append })).rejects.toThrow('no more blocks')
    expect([readFileSync(path, 'utf8'), readdirSync(dirname(path))]).toEqual(['old', ['file']])
  })

  test('a missing folder is named', async () => {
    const path = join(temporaryFolder(), 'absent', 'blocks')
    await expect(writeBlockFile(path, RAWS)).rejects.toEqual(failure('FILE_UNWRITABLE', path))
  })
})
