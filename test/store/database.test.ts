import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { statSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, onTestFinished, test } from 'vitest'
import { builtFile } from '../../src/runtime/package-files.ts'
import { deleteRange, prefixRange } from '../../src/store/keys.ts'
import { openLmdb } from '../../src/store/lmdb.ts'
import { lockDirectory } from '../../src/store/lock.ts'
import { createMemoryDatabase } from '../../src/store/memory.ts'
import { temporaryFolder } from '../support/temporary.ts'

const hex = (text) => Buffer.from(text, 'hex')
const keysOf = (entries) => Array.from(entries, ({ key }) => key.toString('hex'))

describe.each([
  ['memory', createMemoryDatabase],
  ['lmdb', () => openLmdb(temporaryFolder())],
])('%s database', (_, create) => {
  function filled() {
    const database = create()
    onTestFinished(() => database.close())
    const table = database.table('t')
    database.write(() => {
      for (const key of ['02', '00', '01ff', '01', 'ff00', '0100']) table.put(hex(key), hex(key))
    })
    return { database, table }
  }

  test('scans in byte order, both ways, within bounds', () => {
    const { table } = filled()
    expect(keysOf(table.range())).toEqual(['00', '01', '0100', '01ff', '02', 'ff00'])
    expect(keysOf(table.range({ reverse: true }))).toEqual(['ff00', '02', '01ff', '0100', '01', '00'])
    expect(keysOf(table.range({ start: hex('01'), end: hex('02') }))).toEqual(['01', '0100', '01ff'])
    expect(keysOf(table.range({ start: hex('02'), end: hex('01'), reverse: true }))).toEqual(['02', '01ff', '0100'])
    expect(keysOf(table.range({ start: hex('03'), reverse: true, limit: 2 }))).toEqual(['02', '01ff'])
    expect(keysOf(table.range({ start: hex('ffff'), reverse: true, limit: 1 }))).toEqual(['ff00'])
    expect(keysOf(table.range(prefixRange(hex('01ff'))))).toEqual(['01ff'])
    expect(keysOf(table.range(prefixRange(hex('ff'))))).toEqual(['ff00'])
  })

  test('values stay as they were read, whether empty, small or large', () => {
    const { database, table } = filled()
    const values = [Buffer.alloc(0), Buffer.alloc(10, 1), Buffer.alloc(70_000, 2), Buffer.alloc(3_000_000, 3)]
    database.write(() => values.map((value, i) => table.put(Buffer.of(9, i), value)))
    const read = values.map((_, i) => table.get(Buffer.of(9, i)))
    const scanned = [...table.range(prefixRange(Buffer.of(9)))]
    expect(values.map((value, i) => value.equals(read[i]) && value.equals(scanned[i].value))).toEqual([
      true,
      true,
      true,
      true,
    ])
    expect(table.get(hex('0909'))).toBeUndefined()
  })

  test('a write sees itself, and leaves nothing if it throws', () => {
    const { database, table } = filled()
    const failure = new Error('stop')
    expect(() =>
      database.write(() => {
        deleteRange(table, prefixRange(hex('01')))
        table.put(hex('03'), hex('03'))
        expect(keysOf(table.range())).toEqual(['00', '02', '03', 'ff00'])
        throw failure
      }),
    ).toThrow(failure)
    expect(keysOf(table.range())).toEqual(['00', '01', '0100', '01ff', '02', 'ff00'])
    expect(() => table.put(hex('04'), hex('04'))).toThrow(/inside Database.write/)
  })
})

test('a reader does not create a missing database', () => {
  expect(() => openLmdb(join(temporaryFolder(), 'absent'), { readOnly: true })).toThrow(/there is none/)
})

test('a reader that is killed does not make the database grow', async () => {
  const path = temporaryFolder()
  const database = openLmdb(path)
  onTestFinished(() => database.close())
  const table = database.table('t')
  const valueBytes = 100_000
  const script = `const { openLmdb } = await import('${builtFile('store/lmdb.js')}')
    openLmdb(process.argv[1], { readOnly: true }).table('t').get(Buffer.of(1))
    process.kill(process.pid, 'SIGKILL')`
  expect(await once(spawn(process.execPath, ['--input-type=module', '-e', script, path]), 'exit')).toContain('SIGKILL')
  for (let i = 0; i < 40; i++) database.write(() => table.put(Buffer.of(1), Buffer.alloc(valueBytes, i)))
  expect(statSync(join(path, 'data.mdb')).size).toBeLessThan(10 * valueBytes)
})

describe('directory lock', () => {
  async function rival(directory) {
    const script = `const { lockDirectory } = await import('${builtFile('store/lock.js')}')
      await lockDirectory(process.argv[1]).then(() => console.log('held'), (error) => console.log(error.code))
      process.stdin.resume()`
    const child = spawn(process.execPath, ['--input-type=module', '-e', script, directory])
    onTestFinished(() => void child.kill('SIGKILL'))
    return { child, outcome: String(await once(child.stdout, 'data')).trim() }
  }

  test('keeps out this process and others until it is released', async () => {
    const directory = temporaryFolder()
    const lock = await lockDirectory(directory)
    await expect(lockDirectory(directory)).rejects.toThrow(/in use by this process/)
    expect((await rival(directory)).outcome).toBe('DATADIR_IN_USE')
    await lock.release()
    expect((await rival(directory)).outcome).toBe('held')
  })

  test('is free again once its holder is killed', async () => {
    const directory = temporaryFolder()
    const { child } = await rival(directory)
    await expect(lockDirectory(directory)).rejects.toThrow(`in use by process ${child.pid}`)
    child.kill('SIGKILL')
    await once(child, 'exit')
    await (await lockDirectory(directory)).release()
  })
})
