import { expect, test } from 'vitest'
import { sleep, withTimeout } from '../../src/runtime/clock.ts'
import { LruCache } from '../../src/runtime/lru.ts'
import { randomInt, seededRandom } from '../../src/runtime/random.ts'
import { TaskGroup } from '../../src/runtime/tasks.ts'
import { SimulatedClock } from '../../src/testing/simulated-clock.ts'

test('the simulated clock fires timers by time and then by order, and skips cancelled ones', async () => {
  const clock = new SimulatedClock()
  const random = seededRandom(1)
  const fired = []
  const alarms = Array.from({ length: 300 }, (_, order) => ({ order, at: randomInt(random, 50) }))
  const timers = alarms.map((alarm) =>
    clock.after(alarm.at, () => fired.push({ order: alarm.order, at: clock.monotonic() })),
  )
  for (const timer of timers.slice(0, 100)) timer.cancel()
  await clock.advance(50)
  expect(fired).toEqual(alarms.slice(100).sort((a, b) => a.at - b.at || a.order - b.order))
  expect(clock.pendingTimers).toBe(0)
  await expect(clock.until(() => false)).rejects.toMatchObject({ code: 'NEVER_HAPPENED' })
})

test('a timeout rejects, and leaves no timer when the work wins', async () => {
  const clock = new SimulatedClock()
  const late = () => new Error('late')
  await expect(clock.settle(withTimeout(clock, 10, new Promise(() => {}), late))).rejects.toThrow('late')
  await clock.settle(withTimeout(clock, 10, sleep(clock, 5), late))
  expect(clock.pendingTimers).toBe(0)
})

test('a task group reports failures by name, and stopping it ends its tasks and timers', async () => {
  const clock = new SimulatedClock()
  const failures = []
  const tasks = new TaskGroup(clock, (name) => failures.push(name))
  let runs = 0
  tasks.spawn('throws', () => JSON.parse('{'))
  tasks.spawnEssential('returns', () => {})
  tasks.spawnEssential('waits', (signal) => sleep(clock, 1e6, signal))
  tasks.after('never', 1e6, () => runs--)
  tasks.every('slow', 10, (signal) => {
    runs++
    return sleep(clock, 15, signal)
  })
  await clock.advance(55)
  await tasks.stop()
  expect({ failures, runs, timers: clock.pendingTimers }).toEqual({
    failures: ['throws', 'returns'],
    runs: 3,
    timers: 0,
  })
})

test('a cache is bounded by weight and forgets the least recently used', () => {
  const cache = new LruCache(10, (text) => text.length)
  cache.set('a', 'aaaa')
  cache.set('b', 'bbbb')
  cache.get('a')
  cache.set('c', 'cccc')
  expect([cache.has('a'), cache.has('b'), cache.has('c'), cache.weight]).toEqual([true, false, true, 8])
  cache.set('d', 'd'.repeat(11))
  expect(cache.weight).toBe(0)
})
