import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as nextTimer } from 'node:timers/promises'
import { expect, onTestFinished, test } from 'vitest'
import { DiskFolder } from '../../src/store/folder.ts'
import { Journal } from '../../src/store/journal.ts'
import { openLmdb } from '../../src/store/lmdb.ts'
import { SEGMENT_BLOCKS, Segments } from '../../src/store/segments.ts'
import { temporaryFolder } from '../support/temporary.ts'

function folderIn(path) {
  const folder = new DiskFolder(path, 'files')
  onTestFinished(() => folder.close())
  return folder
}

function writerIn(path, start = 0) {
  const journal = new Journal(folderIn(path))
  journal.recover(start)
  return journal
}

const add = (journal, name) => journal.append(Buffer.from(name), [Buffer.alloc(20, name), Buffer.alloc(30, name)])

function namesIn(journal, start = 0) {
  const names = []
  for (let [at, end] = [start, journal.publishedEnd()]; at < end; ) {
    const record = journal.recordAt(at)
    journal.checkedBulk(record)
    names.push(record.summary.toString())
    at = record.end
  }
  return names
}

/** One record that is published, and two more that are whole but are not. */
function crashed() {
  const path = temporaryFolder()
  const journal = writerIn(path)
  const first = add(journal, 'a')
  journal.commit()
  const [second, third] = [add(journal, 'b'), add(journal, 'c')]
  const [file, end] = readdirSync(join(path, 'files'))
    .sort()
    .map((name) => join(path, 'files', name))
  return { path, file, end, bytes: readFileSync(file), marker: readFileSync(end), first, second, third }
}

test('a reader sees a record only once it is on disk, and never one that was rolled back', () => {
  const path = temporaryFolder()
  const [writer, reader] = [writerIn(path), new Journal(folderIn(path))]
  add(writer, 'a')
  expect(namesIn(reader)).toEqual([])
  writer.commit()
  add(writer, 'lost')
  writer.rollBack()
  writer.startFile()
  add(writer, 'x'.repeat(5000))
  writer.commit()
  expect(namesIn(reader)).toEqual(['a', 'x'.repeat(5000)])
})

test('wherever a crash tears the last commit, the whole records stay and the journal goes on', () => {
  const { path, file, end, bytes, marker, first, second, third } = crashed()
  for (let length = first.end; length <= third.end; length += 3 - (length % 2)) {
    // A file system may keep the file's length and lose its contents.
    for (const torn of [bytes.subarray(0, length), Buffer.from(bytes).fill(0, length)]) {
      writeFileSync(file, torn)
      writeFileSync(end, marker)
      const journal = writerIn(path)
      add(journal, 'next')
      journal.commit()
      const whole = ['a', 'b', 'c'].slice(0, 1 + Number(length >= second.end) + Number(length >= third.end))
      expect(namesIn(journal)).toEqual([...whole, 'next'])
    }
  }
})

test.each([
  ['lost', (end) => rmSync(end)],
  ['garbled', (end) => writeFileSync(end, Buffer.alloc(16, 1))],
])('a note of its end that is %s loses nothing', (_, damage) => {
  const { path, end } = crashed()
  damage(end)
  expect(namesIn(writerIn(path))).toEqual(['a', 'b', 'c'])
})

test('damage to a published record is an error, and is not taken for a torn write', () => {
  const { path, file, bytes, first } = crashed()
  writeFileSync(file, bytes.subarray(0, first.end - 1))
  expect(() => writerIn(path)).toThrow('its journal is cut short')
  writeFileSync(file, Buffer.from(bytes).fill(0, first.end - 1, first.end))
  expect(() => namesIn(writerIn(path))).toThrow("the journal's record at 0 is garbled")
  expect(readFileSync(file)).toHaveLength(bytes.length)
})

test('a reader goes on reading a file that a flush has deleted', () => {
  const path = temporaryFolder()
  const [writer, reader] = [writerIn(path), new Journal(folderIn(path))]
  const { end } = add(writer, 'a')
  writer.commit()
  expect(namesIn(reader)).toEqual(['a'])
  writer.startFile()
  add(writer, 'b')
  writer.commit()
  writer.forgetBefore(end, { deletes: true })
  expect(readdirSync(join(path, 'files'))).toHaveLength(2)
  expect(namesIn(reader)).toEqual(['a', 'b'])
  expect(namesIn(writerIn(path, end), end)).toEqual(['b'])
})

test('so does the writer, which has never read that file', () => {
  const path = temporaryFolder()
  const writer = writerIn(path)
  const records = ['a', 'b', 'c'].map((name) => {
    writer.startFile()
    const record = add(writer, name)
    writer.commit()
    return record
  })
  new Journal(folderIn(path)).forgetBefore(records[2].start, { deletes: true })
  expect(writer.checkedBulk(records[1])).toEqual(Buffer.alloc(50, 'b'))
})

test('segments are dropped whole, never that of the genesis, and writes that fail do not pile up', () => {
  const segments = new Segments(folderIn(temporaryFolder()))
  const numbers = [0, 1, SEGMENT_BLOCKS, SEGMENT_BLOCKS + 1]
  const offsets = numbers.map((number) => segments.append(number, [Buffer.from(`<${number}>`)]))
  segments.flush()
  const size = segments.size()
  segments.append(1, [Buffer.alloc(100)])
  segments.rollBack()
  expect(segments.size()).toEqual(size)
  for (let tries = 0; tries < 3; tries++) {
    segments.append(1, [Buffer.alloc(100)])
    const disown = segments.flush()
    disown()
  }
  expect(segments.size().bytes).toBe(size.bytes + 100)
  const held = () =>
    numbers.filter((number, i) => segments.read(number, offsets[i], 2)?.toString() === `<${number}`.slice(0, 2))
  segments.dropBelow(SEGMENT_BLOCKS)
  expect(held()).toEqual(numbers)
  segments.dropBelow(SEGMENT_BLOCKS + 1)
  expect(held()).toEqual([0, SEGMENT_BLOCKS + 1])
})

test("a database's view changes when the library lets go of its own, whichever table starts the next", async () => {
  const database = openLmdb(temporaryFolder())
  onTestFinished(() => database.close())
  const table = database.table('t')
  const first = database.view()
  table.get(Buffer.of(1))
  expect(database.view()).toBe(first)
  // The library's own timer was set first.
  await nextTimer(0)
  table.get(Buffer.of(1))
  expect(database.view()).not.toBe(first)
})
