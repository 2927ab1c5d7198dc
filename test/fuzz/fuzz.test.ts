import { describe, expect, onTestFinished, test } from 'vitest'
import { fuzz } from '../../fuzz/campaign.ts'
import { Coverage } from '../../fuzz/coverage.ts'
import { entrance } from '../../fuzz/target.ts'
import { TARGETS } from '../../fuzz/targets/index.ts'
import { DecodeError, readList } from '../../src/primitives/rlp-decode.ts'
import { encodeRlp } from '../../src/primitives/rlp-encode.ts'

test.each(Object.keys(TARGETS))('%s takes its seeds, and survives 50 mutations of them', async (name) => {
  const target = await TARGETS[name]()
  onTestFinished(() => target.close?.())
  expect((await fuzz(target, { seed: 1, isOver: (runs) => runs >= 50 })).crashes).toEqual([])
})

describe('the fuzzer', () => {
  const targetOf = (feed) => ({
    format: 'rlp',
    refusals: ['MALFORMED'],
    entrances: [entrance('planted', encodeRlp(Array(6).fill(100)), feed)],
  })

  /** Its bug is behind five conditions, and no input has more than four changes from its parent. */
  function planted(input) {
    const fields = readList(input)
    if (fields.uint() !== 1n) return
    if (fields.uint() !== 2n) return
    if (fields.uint() !== 3n) return
    if (fields.uint() !== 4n) return
    if (fields.uint() >= 2n ** 53n) Buffer.alloc(-1)
  }

  test('finds a planted bug by coverage, and not without', async () => {
    const coverage = await Coverage.start(/fuzz\.test/)
    const isOver = (runs) => runs >= 10_000
    const guided = await fuzz(targetOf(planted), { seed: 1, isOver, coverage }).finally(() => coverage.stop())
    expect(guided.crashes).toMatchObject([{ stack: expect.stringContaining('RangeError') }])
    expect((await fuzz(targetOf(planted), { seed: 1, isOver })).crashes).toEqual([])
  })

  test('does not start from a seed that is refused', async () => {
    const refusing = targetOf(() => Promise.reject(new DecodeError('no')))
    await expect(fuzz(refusing, { seed: 1, isOver: () => true })).rejects.toThrow('the seed of "planted" is refused')
  })
})
