import { execFileSync, spawnSync } from 'node:child_process'
import { chmodSync, copyFileSync, existsSync, rmSync, statfsSync, statSync, writeFileSync } from 'node:fs'
import { dirname, join, resolve } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { openChain } from '../../src/chain/open.ts'
import { Accounts } from '../../src/plugins/accounts/service.ts'
import { Discovery } from '../../src/plugins/discovery/service.ts'
import { toHex } from '../../src/primitives/bytes.ts'
import { KiB } from '../../src/runtime/units.ts'
import { BAD_TRANSACTION, failure } from '../../src/store/failure.ts'
import { openLmdb } from '../../src/store/lmdb.ts'
import { ChainMaker } from '../../src/testing/chain-maker.ts'
import { recordingLog, simulatedEnvironment } from '../../src/testing/environment.ts'
import { Simulation, startTestNode } from '../../src/testing/test-node.ts'
import { verified } from '../support/sync.ts'
import { temporaryFolder } from '../support/temporary.ts'
import { transfer } from '../support/transactions.ts'
import { fillHeavily } from './kills/chains.ts'

const NOBODY = 65_534
const maker = new ChainMaker({ fork: 'london', period: 0 })
const blocks = maker.extend(20, { fill: (block) => fillHeavily(block) })

/** Lasts for the running test, which is skipped if it may not mount. */
function mount({ skip }, ...source) {
  const path = temporaryFolder()
  skip(spawnSync('mount', [...source, path]).status !== 0, 'it needs root, to mount')
  onTestFinished(() => void execFileSync('umount', ['--lazy', path]))
  return path
}

function smallDisk(context) {
  const path = mount(context, '-t', 'tmpfs', '-o', 'size=8m', 'tmpfs')
  const ballast = join(path, 'ballast')
  const empty = () => rmSync(ballast, { force: true })
  return {
    datadir: join(path, 'data'),
    empty,
    fill(bytesLeft = 0) {
      empty()
      const { bavail, bsize } = statfsSync(path)
      writeFileSync(ballast, Buffer.alloc(bavail * bsize - bytesLeft))
    },
    remount: (mode) => execFileSync('mount', ['-o', `remount,${mode}`, path]),
  }
}

const start = (datadir) => startTestNode({ datadir, genesis: maker.genesis, threads: false })

async function nodeOn(simulation, datadir, settings) {
  const lines = []
  const node = await simulation.addNode({ datadir, settings, threads: false, log: recordingLog(lines) })
  const errors = () => lines.filter(({ level }) => level === 'error').map(({ fields }) => fields.error ?? fields.why)
  return Object.assign(node, { errors, call: (method, ...params) => node.request({ method, params }) })
}

function simulate() {
  const simulation = new Simulation({ genesis: maker.genesis })
  onTestFinished(() => simulation.stop())
  return simulation
}

test('wherever the disk runs out in a first start, it says so, and starts once there is room', async (context) => {
  const disk = smallDisk(context)
  let refusals = 0
  for (let left = 0, outcome = ''; outcome !== 'started'; left += 36 * KiB) {
    rmSync(disk.datadir, { recursive: true, force: true })
    disk.fill(left)
    outcome = await start(disk.datadir).then(
      (node) => node.stop().then(() => 'started'),
      (error) => error.message,
    )
    expect(outcome).toMatch(/^started$|the disk is full; free some space|no space left on device/)
    refusals += Number(outcome !== 'started')
    disk.empty()
    const node = await start(disk.datadir)
    expect(verified(node.chain).blocks).toBe(1)
    await node.stop()
  }
  expect(refusals).toBeGreaterThan(5)
})

test.for(['full', 'light'])(
  'a %s sync on a full disk blames no peer, and goes on once there is room',
  async (syncmode, context) => {
    const disk = smallDisk(context)
    const simulation = simulate()
    const peer = await simulation.addNode({ settings: { 'light.serve': 50 } })
    const node = await nodeOn(simulation, disk.datadir, { syncmode })
    await peer.importBlocks(blocks)
    const departures = []
    node.parts.network.left.subscribe(({ reason }) => departures.push(reason))
    disk.fill()
    await simulation.connect(node, peer)
    await simulation.clock.until(() => node.errors().length >= 3)
    expect(node.errors()).toEqual(Array(3).fill(expect.stringContaining('chaindata: the disk is full')))
    disk.empty()
    await simulation.clock.until(() => node.chain.head().number === blocks.length)
    expect([departures, verified(node.chain).blocks]).toEqual([[], blocks.length + 1])
  },
)

test('a signer on a full disk accepts and sends out nothing that it cannot keep', async (context) => {
  const disk = smallDisk(context)
  const simulation = simulate()
  const [peer, node] = [await simulation.addNode(), await nodeOn(simulation, disk.datadir)]
  await simulation.connect(node, peer)
  node.parts.services.get(Accounts).unlock(maker.signers[0].key)
  const [small, large] = [{}, { data: Buffer.alloc(100 * KiB), gasLimit: 2_000_000n }]
  const send = (nonce, fields) =>
    node.call('eth_sendRawTransaction', toHex(transfer(maker.accounts[0], nonce, fields).raw))
  const accepted = await send(0, small)
  disk.fill()
  await expect(send(1, large)).rejects.toThrow('the disk is full')
  await node.call('miner_start')
  await simulation.clock.until(() => node.errors().some((why) => /clique.*the disk is full/.test(why)))
  expect([node.chain.head().number, peer.chain.head().number]).toEqual([0, 0])
  disk.empty()
  await simulation.clock.until(() => peer.chain.head().number === 1)
  expect(peer.chain.block(1).transactions.map(({ hash }) => toHex(hash))).toEqual([accepted])
})

test('a full disk does not end a node when discovery would save its record', async (context) => {
  const disk = smallDisk(context)
  const node = await nodeOn(simulate(), disk.datadir)
  disk.fill()
  const { enr } = node.parts.network.nodeInfo()
  node.parts.services.get(Discovery).setRecordEntry('note', Buffer.from('changed'))
  expect(node.parts.network.nodeInfo().enr).not.toBe(enr)
})

test('a power cut loses nothing that a signer has sent out or accepted', async (context) => {
  const folder = temporaryFolder()
  const [image, afterCut] = ['image', 'after the cut'].map((name) => join(folder, name))
  context.skip(spawnSync('mkfs.ext4', ['-q', '-F', image, '16M']).status !== 0, 'it needs mkfs.ext4')
  // The file system commits its journal only when it is asked to.
  const disk = mount(context, '-o', 'loop,commit=600', image)
  const simulation = simulate()
  const node = await nodeOn(simulation, join(disk, 'data'))
  const send = (nonce) => node.call('eth_sendRawTransaction', toHex(transfer(maker.accounts[0], nonce).raw))
  node.parts.services.get(Accounts).unlock(maker.signers[0].key)
  await node.call('miner_start')
  await send(0)
  await simulation.clock.until(() => node.chain.head().number === 1)
  await node.call('miner_stop')
  const pending = await send(1)
  writeFileSync(join(disk, 'not flushed'), 'lost')
  // The image holds what has reached the disk, and nothing that is only in the system's cache.
  copyFileSync(image, afterCut)

  const recovered = mount(context, '-o', 'loop', afterCut)
  expect(existsSync(join(recovered, 'not flushed'))).toBe(false)
  const survivor = await nodeOn(simulation, join(recovered, 'data'))
  expect([survivor.chain.head().hash, survivor.parts.network.id]).toEqual([
    node.chain.head().hash,
    node.parts.network.id,
  ])
  expect(verified(survivor.chain).blocks).toBe(2)
  expect(await survivor.call('eth_getTransactionByHash', pending)).toMatchObject({ blockHash: null })
  await survivor.call('debug_setHead', '0x0')
  survivor.parts.services.get(Accounts).unlock(maker.signers[0].key)
  await survivor.call('miner_start')
  await simulation.clock.until(() => survivor.chain.head().number > 0)
  expect(survivor.chain.header(1).hash).toEqual(node.chain.head().hash)
})

test('a commit so large that it fills the disk before its end is not called a bad transaction', (context) => {
  const disk = smallDisk(context)
  // It takes half a gigabyte of changes to get this from LMDB itself.
  const cause = Object.assign(new Error('MDB_BAD_TXN'), { code: BAD_TRANSACTION })
  const codeNow = () => failure('write', dirname(disk.datadir), cause).code
  expect(codeNow()).toBe('WRITE_FAILED')
  disk.fill()
  expect(codeNow()).toBe('DISK_FULL')
})

test('a read-only file system is named as such', async (context) => {
  const disk = smallDisk(context)
  await (await start(disk.datadir)).stop()
  disk.remount('ro')
  await expect(start(disk.datadir)).rejects.toThrow(/cannot open .*: the file system is read-only; mount it/)
  await expect(start(`${disk.datadir}2`)).rejects.toThrow(/read-only file system.*pick another --datadir/)
  disk.remount('rw')
  await (await start(disk.datadir)).stop()
})

test('a folder that we may not write is named as such', async () => {
  const path = temporaryFolder()
  await openLmdb(path).close()
  for (const file of ['data.mdb', 'lock.mdb']) chmodSync(join(path, file), 0o444)
  chmodSync(path, 0o755)
  // Permissions mean nothing to root.
  const isRoot = process.geteuid() === 0
  if (isRoot) process.seteuid(NOBODY)
  try {
    expect(() => openLmdb(path)).toThrow(`cannot open the database in ${path}: permission is denied`)
  } finally {
    if (isRoot) process.seteuid(0)
  }
})

test('a limit on file size ends an import with one clear line, and does not let a log file end a command', async () => {
  const datadir = temporaryFolder()
  const [path, file, log] = ['keelson/chaindata', 'blocks.rlp', 'log'].map((name) => join(datadir, name))
  await (await openChain({ path, genesis: maker.genesis, threads: false }, simulatedEnvironment())).close()
  const { size } = statSync(join(path, 'data.mdb'))
  writeFileSync(file, Buffer.concat(blocks.map(({ raw }) => raw)))
  writeFileSync(log, Buffer.alloc(size))
  const command = [process.execPath, resolve('dist/cli/main.js'), '--datadir', datadir]
  const limited = (script) =>
    spawnSync('sh', ['-c', `ulimit -f ${size / 512}; ${script}`, 'sh', ...command], { encoding: 'utf8' })

  const { status, stderr } = limited(`"$@" import '${file}'`)
  expect(status).toBe(1)
  const ending = /^Fatal: cannot write the database in .*limit.*; the chain is at block (\d+)\n$/m
  expect(stderr).toMatch(ending)
  // The first blocks fit in the journal.
  const reached = Number(ending.exec(stderr)[1])
  expect(reached).toBeLessThan(blocks.length)
  expect(limited(`"$@" db verify --nothreads 2>>'${log}'`)).toMatchObject({
    status: 0,
    stdout: expect.stringContaining(`Sound: ${reached + 1} blocks`),
  })
})
