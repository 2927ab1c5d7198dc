import { execFile } from 'node:child_process'
import { readdirSync, readFileSync, statSync } from 'node:fs'
import { promisify } from 'node:util'
import { expect, onTestFinished, test } from 'vitest'
import { keccak256 } from '../../src/primitives/keccak.ts'
import { KeelsonError } from '../../src/runtime/errors.ts'
import { compactTables } from '../../src/store/compact.ts'
import { dataFileIn } from '../../src/store/files.ts'
import { deleteRange, encodeNumber } from '../../src/store/keys.ts'
import { openLmdb } from '../../src/store/lmdb.ts'
import { rebuildInPlace } from '../../src/store/rebuild.ts'
import { openSnapshot } from '../../src/store/snapshot.ts'
import { simulatedEnvironment } from '../../src/testing/index.ts'
import { temporaryFolder } from '../support/temporary.ts'

const ROWS = 20_000
const VALUE_BYTES = 400
const keyAt = (index) => keccak256(encodeNumber(index))

function fill(database, count, byte) {
  const table = database.table('things')
  database.write(() => {
    for (let index = 0; index < count; index++) table.put(keyAt(index), Buffer.alloc(VALUE_BYTES, byte))
  })
  return table
}

async function filledFolder(count) {
  const path = temporaryFolder()
  const database = openLmdb(path)
  fill(database, count, 1)
  await database.close()
  return path
}

test('compacting keeps every entry and leaves full pages, and the copy takes a large commit', async () => {
  const path = temporaryFolder()
  const original = openLmdb(path)
  const things = fill(original, 2 * ROWS, 1)
  original.write(() => deleteRange(things, { start: Buffer.of(0x80) }))
  const entries = [...things.range()]
  await original.close()

  await compactTables(path, simulatedEnvironment())
  // Pages that were filled in a random order would take 1.6 times the bytes.
  expect(statSync(dataFileIn(path)).size).toBeLessThan(1.1 * entries.length * (32 + VALUE_BYTES))
  expect(readdirSync(path)).toEqual(['data.mdb'])

  const copy = openLmdb(path)
  onTestFinished(() => copy.close())
  const flat = (rows) => Buffer.concat(Array.from(rows).flatMap(({ key, value }) => [key, value]))
  expect(flat(copy.table('things').range()).equals(flat(entries))).toBe(true)
  expect(fill(copy, ROWS, 2).get(keyAt(ROWS - 1))[0]).toBe(2)
})

/** A rebuild of one pass, which must leave the folder as it was. */
async function failedRebuild(pass, options) {
  const path = await filledFolder(10)
  const [names, bytes] = [readdirSync(path), readFileSync(dataFileIn(path))]
  const plan = () => [{ name: 'things', rows: 4, bytes: 1, ...pass }]
  const error = await rebuildInPlace(path, { ...options, title: 'Rebuilding', plan }).catch((error) => error)
  expect(readdirSync(path)).toEqual(names)
  expect(readFileSync(dataFileIn(path)).equals(bytes)).toBe(true)
  return error
}

test('a rebuild that has no room does not start', async () => {
  const error = await failedRebuild({ bytes: 2 ** 60, steps: () => expect.unreachable() }, simulatedEnvironment())
  expect(error).toMatchObject({
    code: 'DISK_FULL',
    message: expect.stringMatching(/needs up to \d+ MiB.* has \d+ MiB/),
  })
})

test('a long rebuild logs its progress, and stops at a signal', async () => {
  const [controller, lines] = [new AbortController(), []]
  let nowMs = 0
  const log = { info: (message, fields) => lines.push({ message, ...fields }) }
  function* steps() {
    for (let step = 1; step <= 4; step++) {
      nowMs += 5000
      if (step === 3) controller.abort(new KeelsonError('INTERRUPTED', 'stopped'))
      yield 2 ** 30
    }
    expect.unreachable()
  }
  const pace = { log, clock: { monotonic: () => nowMs }, signal: controller.signal }
  expect(await failedRebuild({ bytes: 2 ** 26, steps }, pace)).toBe(controller.signal.reason)
  expect(lines).toEqual([{ message: 'Rebuilding', part: 'things', done: '49%' }])
})

test('a snapshot does not see what another process writes', async () => {
  const path = await filledFolder(10)
  const snapshot = openSnapshot(path)
  onTestFinished(() => snapshot.close())
  const writer = `
    const database = (await import('./dist/store/lmdb.js')).openLmdb(process.argv[1])
    const things = database.table('things')
    for (const { key } of [...things.range()]) database.write(() => things.delete(key))`
  await promisify(execFile)(process.execPath, ['--input-type=module', '-e', writer, path])
  expect([...snapshot.table('things').range()]).toHaveLength(10)
  expect(snapshot.table('things').get(keyAt(0))).toEqual(Buffer.alloc(VALUE_BYTES, 1))
})
