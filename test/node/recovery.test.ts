import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { checkHead } from '../../src/plugins/recovery/check-head.ts'
import { createHeader } from '../../src/primitives/header.ts'
import { openEnvironment } from '../../src/store/lmdb.ts'
import { ChainMaker } from '../../src/testing/index.ts'
import { keelson, nodeForTest, spawnKeelson } from '../support/node.ts'
import { takenPort } from '../support/programs.ts'
import { temporaryFolder } from '../support/temporary.ts'

test('fix-unclean-shutdown refuses a directory in use, and cleans up after a crash as a start does', async () => {
  const datadir = temporaryFolder()
  const socket = join(datadir, 'keelson.ipc')
  const fix = () => keelson('fix-unclean-shutdown', '--datadir', datadir)
  async function start() {
    const node = spawnKeelson(['--dev', '--nothreads', '--datadir', datadir])
    await node.logged(/Listening for peers/)
    return node
  }
  async function crash({ child, finished }) {
    child.kill('SIGKILL')
    await finished
  }
  expect(await fix()).toMatchObject({ code: 1, stderr: expect.stringContaining('holds no chain') })

  const first = await start()
  // Dead readers outlast a crash only while another process has the database open.
  const onlooker = openEnvironment(join(datadir, 'keelson', 'chaindata'), { readOnly: true })
  onTestFinished(() => onlooker.close())
  const isReading = ({ child }) => new RegExp(`^\\s*${child.pid}\\s`, 'm').test(onlooker.readerList())
  expect(await fix()).toMatchObject({ code: 1, stdout: '', stderr: expect.stringContaining('is in use by process') })
  await crash(first)
  expect([existsSync(socket), isReading(first)]).toEqual([true, true])

  const second = await start()
  expect(second.output.stderr).toContain('IPC socket opened')
  expect(isReading(first)).toBe(false)
  await crash(second)

  expect(await fix()).toMatchObject({ code: 0, stdout: expect.stringMatching(/removed .*\nHead: +block 0, .* sound/) })
  expect([existsSync(socket), isReading(second)]).toEqual([false, false])
})

test('a head that does not match what is stored is reported', () => {
  const maker = new ChainMaker()
  maker.extend(2, { transactions: 1 })
  const { reader, head } = maker
  const damaged = (changes) => () => checkHead(Object.assign(Object.create(reader), changes))
  expect(damaged({})).not.toThrow()
  expect(damaged({ rawBody: () => undefined })).toThrow('block 2, lacks its body')
  expect(damaged({ head: () => createHeader({ ...head, gasUsed: 1n }) })).toThrow('is not in the index')
  expect(damaged({ prove: (_, ...rest) => reader.prove(1, ...rest) })).toThrow('does not match the stored state')
})

test.each(['port', 'http.port', 'ws.port', 'authrpc.port', 'metrics.port', 'dashboard.port'])(
  'a taken --%s stops the start, is named, and leaves the directory free',
  async (flag) => {
    const options = { maker: new ChainMaker({ engine: 'beacon' }), datadir: temporaryFolder() }
    const port = await takenPort()
    const server = flag.split('.')[0]
    const enabled = ['port', 'authrpc'].includes(server) ? {} : { [server]: true }
    const starting = nodeForTest({ ...options, settings: { ...enabled, [flag]: port } })
    await expect(starting).rejects.toThrow(new RegExp(`${port}.* in use.*--${flag}`))
    const node = await nodeForTest({ ...options, settings: { ...enabled, [flag]: 0 } })
    expect(await node.call('eth_blockNumber')).toBe('0x0')
  },
)
