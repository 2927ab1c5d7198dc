import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { createWriteStream, existsSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { gunzipSync } from 'node:zlib'
import { expect, test } from 'vitest'
import { openChainReader } from '../../src/chain/reader.ts'
import { createProgress } from '../../src/plugins/chain-files/progress.ts'
import { createBlock } from '../../src/primitives/block.ts'
import { genesisToJson } from '../../src/primitives/genesis-json.ts'
import { createHeader } from '../../src/primitives/header.ts'
import { ChainMaker } from '../../src/testing/chain-maker.ts'
import { SimulatedClock } from '../../src/testing/index.ts'
import { keelson, LOOPBACK_FLAGS, spawnKeelson } from '../support/node.ts'
import { temporaryFolder } from '../support/temporary.ts'

const maker = new ChainMaker({ engine: 'beacon' })
const blocks = maker.extend(80, { transactions: 2 })
const rlpOf = (list) => Buffer.concat(list.map(({ raw }) => raw))

async function initialised() {
  const folder = temporaryFolder()
  function file(name, contents) {
    if (contents) writeFileSync(join(folder, name), contents)
    return join(folder, name)
  }
  const datadir = ['--datadir', file('data')]
  const run = (...args) => keelson(...args, ...datadir)
  expect((await run('init', file('genesis.json', JSON.stringify(genesisToJson(maker.genesis))))).code).toBe(0)
  return { file, run, datadir }
}

test('import keeps what comes before a cut or an invalid block, and export gives the blocks back', async () => {
  const { file, run } = await initialised()
  const cut = await run('import', file('cut.rlp', rlpOf(blocks.slice(0, 11)).subarray(0, -9)))
  expect(cut).toMatchObject({ code: 1, stdout: '' })
  expect(cut.stderr).toMatch(/^Fatal: .*cut short after block 10.*the chain is at block 10\n$/)

  const forged = createBlock(createHeader({ ...blocks[19].header, stateRoot: Buffer.alloc(32, 1) }), blocks[19])
  const invalid = await run('import', file('bad.rlp', rlpOf(blocks.with(19, forged))))
  expect(invalid.stderr).toMatch(/^Fatal: .*block 20.*state root.*the chain is at block 19\n$/)

  const halves = [file('a.rlp', rlpOf(blocks.slice(0, 30))), file('b.rlp', rlpOf(blocks.slice(30)))]
  expect((await run('import', ...halves)).stderr).toMatch(/Import done +imported=61 known=19 /)

  await run('export', file('all.rlp.gz'))
  expect(gunzipSync(readFileSync(file('all.rlp.gz'))).equals(rlpOf([maker.reader.block(0), ...blocks]))).toBe(true)
  await run('export', file('a.rlp'), '31', '40')
  expect(readFileSync(file('a.rlp')).equals(rlpOf(blocks.slice(0, 40)))).toBe(true)
  expect((await run('export', file('none.rlp'), '1', '81')).stderr).toMatch(/LAST \(81\) is beyond the head/)
})

test('a mistyped file or directory changes nothing', async () => {
  const datadir = join(temporaryFolder(), 'data')
  for (const [command, message] of [
    ['init', /^Fatal: cannot read genesis file .*does not exist\n$/],
    ['import', /^Fatal: cannot read block file .*does not exist\n$/],
    ['export', /^Fatal: .*holds no chain.*\n$/],
  ]) {
    const { code, stderr } = await keelson('--datadir', datadir, command, `${datadir}.absent`)
    expect([code, stderr, existsSync(datadir)]).toEqual([1, expect.stringMatching(message), false])
  }
})

test('import needs files or a directory', async () => {
  const { code, stderr } = await keelson('import', '--datadir', temporaryFolder())
  expect([code, stderr]).toEqual([1, expect.stringContaining('usage: keelson import FILE...')])
})

test('Ctrl-C ends an import cleanly, and another run finishes it', async () => {
  const { file, run, datadir } = await initialised()
  execFileSync('mkfifo', [file('pipe')])
  const importing = spawnKeelson(['import', file('pipe'), ...datadir])
  const pipe = createWriteStream(file('pipe')).on('error', () => {})
  await once(pipe, 'open')
  pipe.write(rlpOf(blocks.slice(0, 60)))
  importing.child.kill('SIGINT')
  await importing.logged(/Stopping/)
  pipe.end(rlpOf(blocks.slice(60)))
  const { code, stderr } = await importing.finished
  expect([code, stderr]).toEqual([
    1,
    expect.stringMatching(/Fatal: interrupted by SIGINT; the chain is at block \d+\n$/),
  ])
  expect((await run('import', file('all.rlp', rlpOf(blocks)))).stderr).toMatch(/Import done.* head=80 /)
})

test('a node holds its directory, survives a stray error of a plugin, and stops on SIGTERM', async () => {
  const { file, run, datadir } = await initialised()
  const stray = file('stray.mjs', "export default { name: 'stray', start() { setTimeout(() => null.oops) } }")
  const node = spawnKeelson([...datadir, ...LOOPBACK_FLAGS, '--plugin', stray, '--plugin', 'examples/hello.js'])
  await node.logged(/Listening for peers/)
  await node.logged(/Plugin failed +plugin=stray.*stray\.mjs/)
  expect((await run('export', file('out.rlp'))).stderr).toMatch(
    new RegExp(`^Fatal: .*in use by process ${node.child.pid}`),
  )
  node.child.kill('SIGTERM')
  expect(await node.finished).toMatchObject({ code: 0, stdout: '', stderr: expect.stringMatching(/Stopped\n$/) })
})

test('an isolated plugin in a busy loop does not keep peers out, or outlive a killed node', async () => {
  const { file, datadir } = await initialised()
  const source = `import { writeSync } from 'node:fs'
    export default { name: 'spinner', isolated: true, start() { writeSync(2, 'spinning\\n'); for (;;); } }`
  const node = spawnKeelson([...datadir, ...LOOPBACK_FLAGS, '--plugin', file('spinner.mjs', source)])
  await node.logged(/spinning/)
  expect(node.output.stderr).toMatch(/Listening for peers.*spinning/s)
  node.child.kill('SIGKILL')
  // The plugin shares the node's standard error, which closes only when both have gone.
  expect((await node.finished).code).toBeNull()
})

test('a second signal ends the process at once, while it is stopping', async () => {
  const { file, datadir } = await initialised()
  const source = `export default { name: 'slow', start() {}, stop: () => new Promise(() => {
    setInterval(() => process.kill(process.pid, 'SIGTERM'), 100)
  }) }`
  const node = spawnKeelson([...datadir, ...LOOPBACK_FLAGS, '--plugin', file('slow.mjs', source)])
  await node.logged(/Listening for peers/)
  node.child.kill('SIGTERM')
  expect((await node.finished).stderr).not.toMatch(/did not stop in time|Stopped/)
  expect(node.child.signalCode).toBe('SIGTERM')
})

test('a command that is run without --serve.nodedata keeps the index of nodes', async () => {
  const { file, run } = await initialised()
  await run('init', file('genesis.json'), '--serve.nodedata')
  await run('init', file('genesis.json'))
  const reader = openChainReader(file('data/keelson/chaindata'))
  const root = reader.trieNode(reader.genesis.stateRoot)
  await reader.close()
  expect(root).toBeDefined()
})

test('a terminal gets a progress bar that fits it', async () => {
  const clock = new SimulatedClock()
  const written = []
  const stderr = { isTTY: true, columns: 62, write: (text) => written.push(text) }
  const progress = createProgress({ clock, stderr, settings: { verbosity: 3, 'log.format': 'terminal' } }, 'Importing')
  await clock.advance(25_000)
  progress.update(0.25, { block: 7 })
  progress.update(0.26, { block: 8 })
  expect(written).toEqual([`\r\x1b[KImporting  ${'█'.repeat(6)}${'░'.repeat(18)}  25%  block 7  left 1m15s`])
})
