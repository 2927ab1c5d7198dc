import { readdirSync } from 'node:fs'
import { expect, onTestFinished, test } from 'vitest'
import { EXCESS_WAIT_MS, MAX_WAIT_MS, NEAR_FRONT } from '../../src/chain/threads/job-queue.ts'
import { gatherer } from '../../src/chain/threads/thread-memory.ts'
import { GRACE_MS, ThreadPool } from '../../src/chain/threads/thread-pool.ts'
import { UsualTime } from '../../src/runtime/fair-queue.ts'
import { silentLog } from '../../src/runtime/log.ts'
import { MiB } from '../../src/runtime/units.ts'
import { eventually, SimulatedClock } from '../../src/testing/index.ts'

const IDLE_MS = 3_600_000

/** Each job counts its starts, and a held one runs until it is let go. */
function poolOf(maxThreads) {
  const clock = new SimulatedClock()
  const file = new URL('fixtures/pool-thread.js', import.meta.url)
  const pool = new ThreadPool({ file, minThreads: 1, maxThreads, idleMs: IDLE_MS, log: silentLog, clock })
  onTestFinished(() => pool.close())
  function start(name, options = {}) {
    const shared = new SharedArrayBuffer(8)
    const cells = new Int32Array(shared)
    const job = { starts: () => Atomics.load(cells, 0), letGo: () => Atomics.store(cells, 1, 1), outcome: undefined }
    const done = pool.run({ module: '', name }, { shared }, options).catch(({ code, name }) => code ?? name)
    return Object.assign(job, { done: done.then((outcome) => (job.outcome = outcome)) })
  }
  async function running(name, options) {
    const job = start(name, options)
    await eventually(() => job.starts() > 0)
    return job
  }
  async function bothThreads() {
    const held = await running('held')
    const other = await start('brief').done
    held.letGo()
    return [await held.done, other]
  }
  return { clock, start, running, bothThreads }
}

test("a brief job does not wait for other clients' long ones, which all finish", async () => {
  const { start, running, bothThreads } = poolOf(2)
  await bothThreads()
  const first = await running('held', { client: {} })
  const others = Array.from({ length: 5 }, () => start('held', { client: {} }))
  expect(await start('brief', { client: {} }).done).toBeTypeOf('number')
  expect([first, ...others].map(({ outcome }) => outcome)).toEqual(Array(6).fill(undefined))
  for (const job of [first, ...others]) job.letGo()
  for (const job of [first, ...others]) expect(await job.done).toBeTypeOf('number')
  expect([first, ...others].map((job) => job.starts())).toEqual([1, 2, 2, 2, 2, 2])
})

test("a job's time runs only while it has a thread, and its end kills none", async () => {
  const { clock, start, running, bothThreads } = poolOf(2)
  await bothThreads()
  const first = await running('held', { client: {} })
  const second = await running('held', { client: {}, timeoutMs: 1000 })
  await start('brief').done
  await clock.advance(20_000)
  first.letGo()
  await eventually(() => second.starts() === 2)
  await clock.advance(999)
  expect(second.outcome).toBeUndefined()
  await clock.advance(1)
  expect(await second.done).toBe('TIMED_OUT')
  await eventually(async () => (await start('brief').done) === first.outcome)
})

test('a job whose caller has left is dropped from the queue, or stopped', async () => {
  const { start, running, bothThreads } = poolOf(2)
  await bothThreads()
  const leaving = new AbortController()
  const options = { client: {}, signal: leaving.signal }
  const jobs = [await running('held', options), await running('held'), start('held', options)]
  leaving.abort(new Error('left'))
  expect([await jobs[0].done, await jobs[2].done]).toEqual(['Error', 'Error'])
  await start('brief').done
  expect(jobs[2].starts()).toBe(0)
})

test('a job that passes no checkpoint loses its thread after a grace, and no descriptor', async () => {
  const { clock, start, running, bothThreads } = poolOf(2)
  const [thread] = await bothThreads()
  const filesOpen = () => (process.platform === 'linux' ? readdirSync('/proc/self/fd').length : 0)
  const before = filesOpen()
  const deaf = await running('deaf', { timeoutMs: 1000 })
  await clock.advance(1000)
  expect(await deaf.done).toBe('TIMED_OUT')
  await running('held')
  const next = start('brief')
  await clock.advance(GRACE_MS)
  expect(await next.done).toBeGreaterThan(thread + 1)
  expect(filesOpen()).toBeLessThanOrEqual(before)
})

test('long jobs far from the front are refused soon, and the rest in the end', async () => {
  const { clock, start, running, bothThreads } = poolOf(2)
  await bothThreads()
  await running('held', { client: {} })
  const waiting = Array.from({ length: NEAR_FRONT + 3 }, () => start('held', { client: {} }))
  await start('brief', { client: {} }).done
  await clock.advance(EXCESS_WAIT_MS)
  expect(waiting.map(({ outcome }) => outcome)).toEqual([...Array(NEAR_FRONT).fill(undefined), 'BUSY', 'BUSY', 'BUSY'])
  await clock.advance(MAX_WAIT_MS - EXCESS_WAIT_MS)
  expect(waiting.filter(({ outcome }) => outcome !== 'BUSY')).toEqual([])
})

test('a thread that failed to load a module is replaced, and one that met another error is kept', async () => {
  const { start } = poolOf(2)
  const thread = await start('brief').done
  expect([await start('fail').done, await start('brief').done]).toEqual(['Error', thread])
  expect(await start('failToLoad').done).toBe('ERR_MODULE_NOT_FOUND')
  expect(await start('brief').done).toBeGreaterThan(thread)
})

test('a further thread ends once it is idle, and the first stays', async () => {
  const { clock, bothThreads } = poolOf(2)
  const [first, second] = await bothThreads()
  expect(await bothThreads()).toEqual([first, second])
  await clock.advance(IDLE_MS)
  const [kept, fresh] = await bothThreads()
  expect([kept, fresh > second]).toEqual([first, true])
})

test('a long job gives back the only thread for a brief one, and starts again', async () => {
  const { start, running } = poolOf(1)
  const long = await running('held', { client: {} })
  await eventually(() => long.starts() === 2)
  expect(await start('brief', { client: {} }).done).toBeTypeOf('number')
  long.letGo()
  expect([typeof (await long.done), long.starts()]).toEqual(['number', 3])
})

test('a kind of job that has proved long is tried after the others', async () => {
  const { start, running, bothThreads } = poolOf(2)
  await bothThreads()
  const usual = new UsualTime()
  await running('held', { client: {} })
  for (let i = 0; i < 3; i++) start('held', { client: {}, usual })
  await start('brief', { client: {} }).done
  const blocker = await running('held')
  const order = []
  const jobs = [{ usual }, {}].map((kind, index) =>
    start('brief', { client: {}, ...kind }).done.then(() => order.push(index)),
  )
  blocker.letGo()
  await Promise.all(jobs)
  expect(order).toEqual([1, 0])
})

test('of the replies that threads put together at once, only the largest may grow past 64 MiB in all', () => {
  const cells = new Int32Array(3)
  const [large, middling, small] = [0, 1, 2].map((place) => gatherer({ cells, place }))
  large(40 * MiB)
  middling(24 * MiB)
  large(60 * MiB)
  small(4 * MiB)
  expect(() => middling(1)).toThrow('busy with other large replies')
})
