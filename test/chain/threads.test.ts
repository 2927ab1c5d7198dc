import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { expect, onTestFinished, test } from 'vitest'
import { openChain } from '../../src/chain/open.ts'
import { measureDatabase } from '../../src/chain/stored/verify.ts'
import { threadedWorkers } from '../../src/chain/threads/threads.ts'
import { silentLog } from '../../src/runtime/log.ts'
import { builtFile } from '../../src/runtime/package-files.ts'
import { ChainMaker } from '../../src/testing/chain-maker.ts'
import { eventually, simulatedEnvironment } from '../../src/testing/index.ts'
import { temporaryFolder } from '../support/temporary.ts'

const { genesis } = new ChainMaker()

/** Opens a chain, making it if need be, and says whether the jobs' mark is in it. */
async function isMarked(path) {
  const { reader, close } = await openChain({ path, genesis, threads: false }, simulatedEnvironment())
  const safe = reader.safe()
  await close()
  return safe !== undefined
}

/** A process that runs a job in its chain thread, and calls `process.exit` when its input ends. */
async function processRunning(name) {
  const path = temporaryFolder()
  await isMarked(path)
  const script = `const { threadedWorkers } = await import('${builtFile('chain/threads/threads.js')}')
    const { writer } = threadedWorkers({ path: process.argv[1], ethash: {}, writes: {} }, console, () => {})
    writer.run({ module: '${new URL('fixtures/jobs.js', import.meta.url)}', name: '${name}' })
    process.stdin.on('end', () => process.exit(7)).resume()`
  const child = spawn(process.execPath, ['--input-type=module', '-e', script, path])
  onTestFinished(() => void child.kill('SIGKILL'))
  return { path, child, exited: once(child, 'exit') }
}

test('a chain thread that dies in a write ends the process loudly, and that write is lost whole', async () => {
  const { path, child, exited } = await processRunning('dieWriting')
  expect(await text(child.stderr)).toContain('The chain thread ended')
  expect(await exited).toEqual([null, 'SIGKILL'])
  expect(await isMarked(path)).toBe(false)
})

test('process.exit during a write lets it finish, and does not hang', async () => {
  const { path, child, exited } = await processRunning('writeSlowly')
  await once(child.stdout, 'data')
  child.stdin.end()
  expect(await exited).toEqual([7, null])
  expect(await isMarked(path)).toBe(true)
})

test('jobs fail while threads cannot start, and run once they can', async () => {
  const path = join(temporaryFolder(), 'later')
  const { jobs, close } = threadedWorkers({ path, ethash: {} }, silentLog, () => {})
  onTestFinished(close)
  for (let i = 0; i < 3; i++) await expect(jobs.run(measureDatabase)).rejects.toMatchObject({ code: 'WORKER_FAILED' })
  await isMarked(path)
  // A thread that looked for the database too early may still be on its way out.
  const tables = await jobs.run(measureDatabase).catch(() => jobs.run(measureDatabase))
  expect(tables).toContainEqual(expect.objectContaining({ name: 'canonical', entries: 1 }))
})

test('a thread of any kind that dies outside a write is replaced, and the job that it had fails', async () => {
  const path = temporaryFolder()
  await isMarked(path)
  const { writer, jobs, close } = threadedWorkers({ path, ethash: {}, writes: {} }, silentLog, () => {})
  onTestFinished(close)
  const job = (name) => ({ module: new URL('fixtures/jobs.js', import.meta.url).href, name })
  // Threads share one handle, which the first to come opens, and in a node that is never a reader.
  await writer.run(job('whoAmI'))
  for (const urgent of [true, false]) {
    await expect(jobs.run(job('die'), undefined, { urgent })).rejects.toMatchObject({ code: 'WORKER_FAILED' })
    expect(await jobs.run(job('whoAmI'), undefined, { urgent })).toBeGreaterThan(0)
  }
  const first = await writer.run(job('dieIdle'))
  // A job may reach the thread as it ends.
  await eventually(async () => (await writer.run(job('whoAmI')).catch(() => first)) > first)
})
