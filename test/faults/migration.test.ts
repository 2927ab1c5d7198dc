// Directories of each kind that the release of format 1 wrote.
import { cpSync, existsSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { openChain } from '../../src/chain/open.ts'
import { openChainReader } from '../../src/chain/reader.ts'
import { readGenesis } from '../../src/chain/stored/genesis.ts'
import { UNKNOWN_RULEBOOK } from '../../src/chain/stored/rulebooks.ts'
import { decodeBlock } from '../../src/primitives/block.ts'
import { fromHex, toHex } from '../../src/primitives/bytes.ts'
import { KeelsonError } from '../../src/runtime/errors.ts'
import { encodeNumber } from '../../src/store/keys.ts'
import { openLmdb } from '../../src/store/lmdb.ts'
import { openSnapshot } from '../../src/store/snapshot.ts'
import { eventually, recordingLog, Simulation, simulatedEnvironment } from '../../src/testing/index.ts'
import { keelson, LOOPBACK_FLAGS, spawnKeelson } from '../support/node.ts'
import { copyOfDatabase, flipBit, logged, verified } from '../support/sync.ts'
import { temporaryFolder } from '../support/temporary.ts'
import { chainFolderIn, contentsOf, formatOf, unpack } from './formats/archives.ts'
import { answerOf, KINDS, tracker } from './formats/kinds.ts'

const hashesOf = (blocks) => blocks.map(({ header }) => toHex(header.hash))

function directory(kind) {
  const { folder, kinds, blocks } = unpack('1-kinds')
  const decoded = Object.entries(blocks).map(([name, raws]) => [name, raws.map((raw) => decodeBlock(fromHex(raw)))])
  const datadir = join(folder, kind)
  return { datadir, path: chainFolderIn(datadir), ...kinds[kind], ...Object.fromEntries(decoded) }
}

function simulate() {
  const simulation = new Simulation({})
  onTestFinished(() => simulation.stop())
  return simulation
}

async function expectAnswers(node, answers) {
  for (const { question, answer } of answers)
    expect({ question, answer: await answerOf(node, question) }).toMatchObject({ question, answer })
}

/** Starts a node on the directory, which must be as the release left it. */
async function migrated(kind, plugins = []) {
  const [old, simulation, lines] = [directory(kind), simulate(), []]
  const options = { datadir: old.datadir, threads: false, settings: KINDS[kind], plugins, log: recordingLog(lines) }
  const node = Object.assign(await simulation.addNode(options), { lines })
  expect(logged(node, 'Migrated the database')).toMatchObject([{ format: 2 }])
  expect([node.chain.oldestState(), node.chain.historyHead().number]).toEqual([old.oldestState, old.historyHead])
  expect(verified(node.chain).blocks).toBe(old.historyHead + 1)
  await expectAnswers(node, old.answers)

  async function catchUp() {
    const settings = { syncmode: 'full', 'light.serve': 50 }
    const source = await simulation.addNode({ genesis: readGenesis(node.chain), settings })
    await source.importBlocks([...old.main, ...old.later])
    await simulation.connect(node, source)
    await simulation.clock.until(() => node.chain.head().hash.equals(source.chain.head().hash))
    return source
  }
  return { ...old, node, catchUp }
}

const statusesOf = ({ chain }, refs) => refs.map((ref) => chain.record(ref).status)

test.each(['pruned', 'archive'])('a full chain, %s, goes on, and its follower reverts what it had', async (kind) => {
  const { node, main, lost, later } = await migrated(kind, [tracker])
  expect(statusesOf(node, [1, main.length, lost[1].header.hash])).toEqual(['executed', 'executed', 'executed'])
  expect(node.chain.record(1).rulebook).toBe(UNKNOWN_RULEBOOK)
  await node.importBlocks(later)

  const applied = (blocks) => hashesOf(blocks).map((hash) => `+${hash}`)
  const steps = () => node.request({ method: 'tracker_steps' })
  await eventually(async () => (await steps()).at(-1) === applied(later).at(-1))
  const reverted = hashesOf(lost.toReversed()).map((hash) => `-${hash}`)
  expect((await steps()).slice(1)).toEqual([
    ...applied([...main.slice(0, -3), ...lost]),
    ...reverted,
    ...applied([...main.slice(-3), ...later]),
  ])

  expect(await node.parts.writer.setHead({ head: lost[1].header.hash })).toBeUndefined()
  expect(verified(node.chain).blocks).toBe(lost[1].header.number + 1)
})

test('an archive keeps its index of nodes, and reorgs to a branch that was never executed', async () => {
  const { node, deep } = await migrated('archive')
  expect(node.chain.trieNode(node.chain.head().stateRoot)).toBeDefined()
  expect(statusesOf(node, [deep[1].header.hash])).toEqual(['stored'])
  expect(await node.parts.writer.setHead({ head: deep[1].header.hash })).toBeUndefined()
  expect(verified(node.chain).blocks).toBe(deep[1].header.number + 1)
})

test('a snap-synced chain goes on', async () => {
  const { node, oldestState, catchUp } = await migrated('snap')
  expect(statusesOf(node, [oldestState, oldestState + 1])).toEqual(['downloaded', 'executed'])
  const source = await catchUp()
  expect(verified(node.chain)).toEqual(verified(source.chain))
})

test('a download that was half done resumes', async () => {
  const { node, root, progress, code, catchUp } = await migrated('half')
  const download = node.chain.stateDownload()
  expect([download.root, download.progress, ...download.wantedCode(100)].map(toHex)).toEqual([root, progress, ...code])
  const source = await catchUp()
  expect(verified(node.chain)).toEqual(verified(source.chain))
  const [{ accounts }] = logged(node, 'The state is downloaded')
  expect(accounts).toBeLessThan(0.9 * verified(source.chain).accounts)
})

test('a download that was half done can be abandoned for a full sync', async () => {
  const { path, main } = directory('half')
  const { reader, writer, downloads, close } = await openChain({ path, threads: false }, simulatedEnvironment())
  onTestFinished(close)
  await downloads.abandonState()
  expect(await writer.importBlocks(main.slice(0, 10).map(({ raw }) => raw))).toMatchObject({ imported: 10 })
  expect(verified(reader).blocks).toBe(11)
})

test('a light client goes on', async () => {
  const { node, catchUp } = await migrated('light')
  expect(statusesOf(node, [0, 1])).toEqual(['executed', 'header'])
  const source = await catchUp()
  expect(verified(node.chain).blocks).toBe(verified(source.chain).blocks)
})

test("a program's own database is migrated in place", async () => {
  const { path, answers, later } = directory('archive')
  const snapshot = openSnapshot(path)
  const database = copyOfDatabase(snapshot)
  await snapshot.close()
  const node = await simulate().addNode({ database, settings: KINDS.archive })
  await expectAnswers(node, answers)
  await node.importBlocks(later)
  expect(verified(node.chain).blocks).toBe(later.at(-1).header.number + 1)
  expect(database.table('headers').size().entries).toBe(0)
})

test('`import --from` reads a directory of format 1, and not a byte of it changes', async () => {
  const [{ datadir: source, main }, datadir] = [directory('archive'), temporaryFolder()]
  const before = contentsOf(source)
  const { code, stderr } = await keelson('import', '--from', source, '--datadir', datadir, '--nothreads')
  expect({ code, stderr }).toMatchObject({ code: 0, stderr: expect.stringMatching(`Import done +head=${main.length}`) })
  expect(contentsOf(source)).toEqual(before)
  expect(existsSync(join(datadir, 'keelson', 'importing'))).toBe(false)
})

test('`db compact` migrates too, and empties the journal of a chain that has gone on', async () => {
  const { datadir, path, later } = directory('pruned')
  const run = async (command) => {
    const { code, stdout, stderr } = await keelson('db', command, '--datadir', datadir, '--nothreads')
    expect(code, stderr).toBe(0)
    return stdout
  }
  await run('compact')
  expect(await formatOf(datadir)).toBe(2)
  const chain = await openChain({ path, threads: false }, simulatedEnvironment())
  await chain.writer.importBlocks(later.map(({ raw }) => raw))
  const sound = verified(chain.reader)
  await chain.close()

  await run('compact')
  const stats = await run('stats')
  expect(stats).toMatch(/^journal\/ +2 +0.0 KiB$/m)
  expect(stats).toMatch(new RegExp(`^canonical +${sound.blocks} `, 'm'))
  const reader = openChainReader(path)
  onTestFinished(() => reader.close())
  expect(verified(reader)).toEqual(sound)
})

test('SIGTERM stops a node in its migration, and nothing changes', async () => {
  const { datadir, path } = directory('pruned')
  const database = openLmdb(path)
  // Seconds of work, and many commits.
  const history = database.table('slotHistory')
  database.write(() => {
    for (let index = 0; index < 500_000; index++) history.put(encodeNumber(index), Buffer.of(1))
  })
  await database.close()
  const before = contentsOf(path)
  const { child, finished } = spawnKeelson(['--datadir', datadir, ...LOOPBACK_FLAGS])
  await eventually(() => existsSync(join(path, 'rebuilding')))
  child.kill('SIGTERM')
  expect(await finished).toMatchObject({ code: 0 })
  expect(contentsOf(path)).toEqual(before)
})

test('a reader refuses format 1, and makes no table in it', () => {
  const { datadir, path } = directory('pruned')
  const before = contentsOf(datadir)
  expect(() => openChainReader(path)).toThrow(expect.objectContaining({ code: 'OLDER_FORMAT' }))
  expect(contentsOf(datadir)).toEqual(before)
})

test('a migration that is stopped, at whichever step, changes nothing', async () => {
  const { datadir, path } = directory('pruned')
  const [before, stop] = [contentsOf(datadir), new KeelsonError('INTERRUPTED', 'stopped')]
  let stops = 0
  for (let isDone = false; !isDone; stops += 3) {
    expect(contentsOf(datadir)).toEqual(before)
    let asked = 0
    const signal = {
      throwIfAborted() {
        if (asked++ === stops) throw stop
      },
    }
    const chain = await openChain({ path, threads: false, signal }, simulatedEnvironment()).catch((error) => {
      if (error !== stop) throw error
    })
    isDone = chain !== undefined
    await chain?.close()
  }
  expect(stops).toBeGreaterThan(10)
})

test('a damaged block stops the migration, and nothing changes', async () => {
  const { datadir, path, main } = directory('pruned')
  const database = openLmdb(path)
  const [bodies, key] = [database.table('bodies'), encodeNumber(5, main[4].header.hash)]
  database.write(() => bodies.put(key, flipBit(bodies.get(key), 9)))
  await database.close()
  const before = contentsOf(datadir)
  await expect(openChain({ path }, simulatedEnvironment())).rejects.toMatchObject({ code: 'DAMAGED' })
  expect(contentsOf(datadir)).toEqual(before)
})

test("what a killed migration or a later run left beside format 1's file is not used", async () => {
  const [{ path, later, main }, backup] = [directory('pruned'), join(temporaryFolder(), 'data.mdb')]
  cpSync(join(path, 'data.mdb'), backup)
  const first = await openChain({ path, threads: false }, simulatedEnvironment())
  await first.writer.importBlocks(later.map(({ raw }) => raw))
  await first.close()
  cpSync(backup, join(path, 'data.mdb'))
  mkdirSync(join(path, 'rebuilding'))
  writeFileSync(join(path, 'rebuilding', 'data.mdb'), 'torn')

  const { reader, close } = await openChain({ path, threads: false }, simulatedEnvironment())
  onTestFinished(close)
  expect(verified(reader).blocks).toBe(main.length + 1)
  expect(readdirSync(path)).not.toContain('rebuilding')
})
