import { expect, onTestFinished, test } from 'vitest'
import { openChainStore } from '../../src/chain/chain-store.ts'
import { writeGenesis } from '../../src/chain/genesis.ts'
import { StoredChain } from '../../src/chain/reader.ts'
import { threadedWorkers } from '../../src/chain/threads.ts'
import { verifyDatabase } from '../../src/chain/verify.ts'
import { QueuedWriter } from '../../src/chain/writer.ts'
import { createBlock } from '../../src/primitives/block.ts'
import { createHeader } from '../../src/primitives/header.ts'
import { chunksOf } from '../../src/runtime/chunks.ts'
import { silentLog } from '../../src/runtime/log.ts'
import { MiB } from '../../src/runtime/units.ts'
import { openLmdb } from '../../src/store/lmdb.ts'
import { ChainMaker } from '../../src/testing/chain-maker.ts'
import { simulatedEnvironment } from '../../src/testing/environment.ts'
import { temporaryFolder } from '../support/temporary.ts'

const maker = new ChainMaker({ engine: 'ethash' })
/** A creation that fails burns its gas at no cost in time, so that any two blocks are worth drafting. */
const heavy = { transactions: 4, fill: (block) => block.send({ data: Buffer.of(0xfe), gasLimit: 16_000_000n }) }
const main = maker.extend(12, heavy)
const fork = maker.extend(6, { ...heavy, parent: main[7].header })

/** `writes` lists the jobs of the chain thread, and `drafts` what the draft thread was asked. */
function open({ bufferBytes = 64 * MiB, failing = () => false } = {}) {
  const path = temporaryFolder()
  const store = openChainStore(openLmdb(path))
  writeGenesis(store, maker.genesis)
  const reader = new StoredChain(store)
  const setup = { path, ethash: { fakePow: true }, writes: { stateHistory: 6, bufferBytes } }
  const workers = threadedWorkers(setup, silentLog, (commit) => writer.report(commit))
  const writes = []
  const run = async (job, input) => {
    if (failing(writes.push(job.name))) throw new Error('the disk is full')
    return workers.writer.run(job, input)
  }
  const drafts = []
  const drafter = (request) => {
    drafts.push(request)
    return workers.drafter(request)
  }
  const writer = new QueuedWriter(reader, { ...workers, drafter, writer: { run } }, simulatedEnvironment())
  const applied = []
  writer.updates.subscribe((update) => applied.push(...update.applied.map(({ number }) => number)))
  onTestFinished(async () => {
    await writer.close()
    await workers.close()
    await reader.close()
  })
  const importPairs = (blocks) => chunksOf(blocks, 2).map((pair) => writer.importBlocks(pair.map(({ raw }) => raw)))
  return {
    reader,
    writer,
    writes,
    drafts,
    applied,
    importPairs,
    verify: () => workers.jobs.run(verifyDatabase, undefined),
  }
}

test('drafts follow each other through pruning, a rewind, a bad block and a reorg', async () => {
  const { reader, writer, writes, applied, importPairs, verify } = open()
  const bad = createBlock(createHeader({ ...main[11].header, stateRoot: main[0].header.stateRoot }), main[11])
  const results = await Promise.all([
    ...importPairs(main.slice(0, 6)),
    writer.setHead({ head: main[3].header.hash }),
    ...importPairs([...main.slice(4, 11), bad]),
    ...importPairs(fork),
  ])
  expect(results.flatMap((result) => result?.refusal ?? [])).toMatchObject([{ code: 'STATE_ROOT_MISMATCH', index: 1 }])
  expect(writes).toEqual(new Array(11).fill('commitDraft').with(3, 'moveHead'))
  expect(applied).toEqual([1, 2, 3, 4, 5, 6, 5, 6, 7, 8, 9, 10, 11, 9, 10, 11, 12, 13, 14])
  expect(reader.head().hash).toEqual(fork[5].header.hash)
  expect(reader.oldestState()).toBe(8)
  expect(await verify()).toMatchObject({ blocks: 15 })
})

test('when a draft does not reach the disk, those built on it are dropped', async () => {
  const { reader, applied, importPairs, verify } = open({ failing: (count) => count === 2 })
  const results = await Promise.allSettled(importPairs(main.slice(0, 8)))
  expect(results).toMatchObject([
    { value: { imported: 2 } },
    { reason: { message: 'the disk is full' } },
    { value: { imported: 0, refusal: { kind: 'unknown-parent' } } },
    { value: { imported: 0, refusal: { kind: 'unknown-parent' } } },
  ])
  expect(applied).toEqual([1, 2])
  await Promise.all(importPairs(main.slice(2)))
  expect(reader.head().hash).toEqual(main[11].header.hash)
  expect(await verify()).toMatchObject({ blocks: 13 })
})

test('blocks whose writes are too many for a draft are imported by the chain thread', async () => {
  const { reader, writes, importPairs } = open({ bufferBytes: 4096 })
  await Promise.all(importPairs(main.slice(0, 4)))
  expect(writes).toEqual(['importChecked', 'importChecked'])
  expect(reader.head().hash).toEqual(main[3].header.hash)
})

test('closing starts no more drafts, and what was reported does not hold on to its writes', async () => {
  const { reader, writer, drafts, importPairs } = open()
  const heads = []
  let draftsAtClose = 0
  writer.updates.subscribe(({ head }) => {
    heads.push(head)
    draftsAtClose = drafts.length
    void writer.close()
  })
  const [first, ...rest] = await Promise.allSettled(importPairs(main))
  expect(first.value.imported).toBe(2)
  expect(rest.map(({ reason }) => reason?.code)).toEqual(new Array(5).fill('STOPPED'))
  expect(reader.head().number).toBe(2)
  expect(drafts).toHaveLength(draftsAtClose)
  expect(heads[0].hash.buffer.byteLength).toBeLessThan(2048)
})
