import fc from 'fast-check'
import { expect, onTestFinished, test } from 'vitest'
import { applyDraft, DraftDatabase } from '../../src/store/draft.ts'
import { encodeNumber } from '../../src/store/keys.ts'
import { openLmdb } from '../../src/store/lmdb.ts'
import { createMemoryDatabase } from '../../src/store/memory.ts'
import { temporaryFolder } from '../support/temporary.ts'
import { thrownBy } from '../support/thrown.ts'

const keys = fc
  .array(fc.constantFrom(0, 1, 0x80, 0xff), { minLength: 1, maxLength: 3 })
  .map((bytes) => Buffer.from(bytes))
const values = fc.uint8Array({ maxLength: 300 }).map((bytes) => Buffer.from(bytes))
const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 3 })
const edits = fc.array(fc.tuple(keys, maybe(values)), { maxLength: 40, size: 'max' })
const ranges = fc.record({ start: maybe(keys), end: maybe(keys), reverse: fc.boolean(), limit: maybe(fc.nat(5)) })

function edit(database, list) {
  const table = database.table('things')
  database.write(() => {
    for (const [key, value] of list) value ? table.put(key, value) : table.delete(key)
  })
}

const show = (entries) => Array.from(entries, ({ key, value }) => `${key.toString('hex')}=${value.toString('hex')}`)

test('drafts read as if written, whether or not the one before is committed, and commit to the same', () => {
  const holds = (stored, drafts, probes, range) => {
    const [model, base] = [createMemoryDatabase(), createMemoryDatabase()]
    for (const database of [model, base]) edit(database, stored)
    const draft = new DraftDatabase(base, Number.POSITIVE_INFINITY)
    const [expected, found] = [model.table('things'), draft.table('things')]
    const compare = () => {
      for (const key of probes) expect(found.get(key)?.toString('hex')).toBe(expected.get(key)?.toString('hex'))
      expect(show(found.range(range))).toEqual(show(expected.range(range)))
    }
    let waiting = null
    for (const list of drafts) {
      draft.begin(waiting !== null)
      for (const database of [model, draft]) edit(database, list)
      compare()
      if (waiting) applyDraft(base, waiting)
      compare()
      waiting = draft.finish()
    }
    applyDraft(base, waiting)
    expect(show(base.table('things').range())).toEqual(show(expected.range()))
  }
  const drafts = fc.array(edits, { minLength: 1, maxLength: 3 })
  fc.assert(fc.property(edits, drafts, fc.array(keys), ranges, holds), { seed: 12, numRuns: 200 })
})

test('a draft that outgrows its limit cannot be finished or followed, and a new one starts clean', () => {
  const draft = new DraftDatabase(createMemoryDatabase(), 100)
  draft.begin(false)
  expect(thrownBy(() => edit(draft, [[Buffer.of(1), Buffer.alloc(100)]])).code).toBe('DRAFT_FAILED')
  expect(thrownBy(() => draft.finish()).code).toBe('DRAFT_FAILED')
  expect(() => draft.begin(true)).toThrow()
  draft.begin(false)
  edit(draft, [[Buffer.of(1), Buffer.alloc(99)]])
  expect(draft.table('things').get(Buffer.of(1))).toHaveLength(99)
})

test('a draft of many parts reaches LMDB whole, and a part that fails undoes those before it', () => {
  const database = openLmdb(temporaryFolder())
  onTestFinished(() => database.close())
  const draft = new DraftDatabase(database, Number.POSITIVE_INFINITY)
  const table = database.table('things')
  draft.begin(false)
  edit(
    draft,
    Array.from({ length: 5000 }, (_, index) => [encodeNumber(index), encodeNumber(2 * index)]),
  )
  applyDraft(database, draft.finish())
  expect(table.size().entries).toBe(5000)
  expect(table.get(encodeNumber(4999))).toEqual(encodeNumber(9998))

  const parts = [() => table.delete(encodeNumber(0)), () => table.put(Buffer.alloc(5000), Buffer.of(1))]
  expect(thrownBy(() => database.writeInParts(parts)).code).toBe('WRITE_FAILED')
  expect(table.size().entries).toBe(5000)
})
