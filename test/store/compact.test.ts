import { readdirSync } from 'node:fs'
import { expect, onTestFinished, test } from 'vitest'
import { compactDatabase } from '../../src/store/compact.ts'
import { deleteRange, encodeNumber } from '../../src/store/keys.ts'
import { openLmdb } from '../../src/store/lmdb.ts'
import { lockDirectory } from '../../src/store/lock.ts'
import { temporaryFolder } from '../support/temporary.ts'

function fill(database, count, byte) {
  const table = database.table('things')
  database.write(() => {
    for (let index = 0; index < count; index++) table.put(encodeNumber(index), Buffer.alloc(1000, byte))
  })
  return table
}

test('compacting keeps every entry and drops free pages, and the copy takes a large commit', async () => {
  const path = temporaryFolder()
  const original = openLmdb(path)
  const things = fill(original, 9000, 1)
  original.write(() => deleteRange(things, { start: encodeNumber(3000) }))
  await original.close()

  const lock = await lockDirectory(path)
  await expect(compactDatabase(path, () => {})).rejects.toMatchObject({ code: 'DATADIR_IN_USE' })
  await lock.release()
  const { before, after } = await compactDatabase(path, () => {})
  expect(after).toBeLessThan(before / 2)
  expect(readdirSync(path).sort()).toEqual(['data.mdb', 'lock', 'lock.mdb'])

  const copy = openLmdb(path)
  onTestFinished(() => copy.close())
  expect(Array.from(copy.table('things').range(), ({ value }) => value[999])).toEqual(new Array(3000).fill(1))
  expect(fill(copy, 3000, 2).get(encodeNumber(2999))[0]).toBe(2)
})
