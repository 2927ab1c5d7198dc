// A database file that is cut short or overwritten. Were a check to miss, LMDB would kill this test's process.
import { readFileSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { randomInt, seededRandom } from '../../src/runtime/random.ts'
import { deleteRange, encodeNumber } from '../../src/store/keys.ts'
import { openEnvironment, openLmdb } from '../../src/store/lmdb.ts'
import { checkPages } from '../../src/store/pages.ts'
import { temporaryFolder } from '../support/temporary.ts'

const TABLES = ['small', 'large']

function fill(database, random, count) {
  const [small, large] = TABLES.map((name) => database.table(name))
  database.write(() => {
    for (let i = 0; i < count; i++) small.put(random.bytes(32), random.bytes(randomInt(random, 200)))
    large.put(random.bytes(1), random.bytes(randomInt(random, 20_000)))
  })
}

async function statsOf(path) {
  const environment = openEnvironment(path, { readOnly: true })
  const { pageSize, lastPageNumber } = environment.getStats()
  await environment.close()
  return { pageSize, bytesInUse: (lastPageNumber + 1) * pageSize }
}

/** How many records it holds, or the code of its refusal. */
async function contentsOf(path) {
  try {
    const database = openLmdb(path)
    const records = TABLES.flatMap((name) => [...database.table(name).range()])
    await database.close()
    return records.length
  } catch (error) {
    return error.code
  }
}

async function soundFile() {
  const path = temporaryFolder()
  const database = openLmdb(path)
  const random = seededRandom('pages')
  for (let i = 0; i < 3; i++) fill(database, random, 150)
  await database.close()
  const file = join(path, 'data.mdb')
  return { path, file, bytes: readFileSync(file), records: await contentsOf(path), ...(await statsOf(path)) }
}

test('a file that is cut short is refused untouched, unless only free pages went', async () => {
  const { path, file, bytes, records, pageSize } = await soundFile()
  let refused = 0
  for (let length = 0; length < bytes.length; length += length < 2 * pageSize ? 1000 : pageSize) {
    writeFileSync(file, bytes.subarray(0, length))
    const outcome = await contentsOf(path)
    expect([records, 'DAMAGED']).toContain(outcome)
    expect(statSync(file).size).toBe(length)
    if (outcome !== 'DAMAGED') continue
    refused++
    // As for a file too large to be read whole at each start.
    expect(() => checkPages(file, 1)).toThrow('is cut short')
  }
  expect(refused).toBeGreaterThan(bytes.length / pageSize / 2)
})

test.each([
  ['noise', (length) => seededRandom('noise').bytes(length)],
  ['zeros', (length) => Buffer.alloc(length)],
])('a page of %s is refused untouched, unless it was free or part of a value', async (_, garbage) => {
  const { path, file, bytes, records, pageSize } = await soundFile()
  let refused = 0
  for (let start = 0; start < bytes.length; start += pageSize) {
    const garbled = Buffer.from(bytes).fill(garbage(pageSize), start, start + pageSize)
    writeFileSync(file, garbled)
    const outcome = await contentsOf(path)
    expect([records, 'DAMAGED']).toContain(outcome)
    expect(readFileSync(file).equals(garbled)).toBe(true)
    if (outcome === 'DAMAGED') refused++
  }
  expect(refused).toBeGreaterThan(15)
})

test('a sound file always passes, even when it ends before its last free page', async () => {
  const path = temporaryFolder()
  const database = openLmdb(path)
  const random = seededRandom('sound')
  const [small] = TABLES.map((name) => database.table(name))
  let short = 0
  for (let round = 1; round <= 10; round++) {
    fill(database, random, 100)
    // Pages that are taken and freed in one commit are never written.
    database.write(() => {
      for (let i = 0; i < 100 * round; i++)
        small.put(Buffer.concat([Buffer.of(0xff), random.bytes(8)]), Buffer.alloc(500))
      deleteRange(small, { start: Buffer.of(0xff) })
    })
    database.checkStructure()
    checkPages(join(path, 'data.mdb'), 1)
    if (statSync(join(path, 'data.mdb')).size < (await statsOf(path)).bytesInUse) short++
  }
  await database.close()
  expect(short).toBeGreaterThan(0)
})

test('in a large file, a start checks the ends of each table, and `db verify` the rest', async () => {
  const path = temporaryFolder()
  const database = openLmdb(path)
  const table = database.table('t')
  const recordOf = (number) => Buffer.alloc(1000, `<${number}>`)
  database.write(() => Array.from({ length: 4000 }, (_, number) => table.put(encodeNumber(number), recordOf(number))))
  await database.close()
  const [file, { pageSize }] = [join(path, 'data.mdb'), await statsOf(path)]
  const bytes = readFileSync(file)
  function garble(number) {
    const start = pageSize * Math.floor(bytes.indexOf(recordOf(number)) / pageSize)
    writeFileSync(file, Buffer.from(bytes).fill(0xa5, start, start + pageSize))
  }
  garble(3999)
  expect(() => openLmdb(path)).toThrow(/page \d+ of .*data.mdb is garbled/)
  garble(3900)
  const opened = openLmdb(path)
  expect(() => opened.checkStructure()).toThrow(/page \d+ of .*data.mdb is garbled/)
  await opened.close()
})
