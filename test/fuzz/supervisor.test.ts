import { expect, test } from 'vitest'
import { supervise } from '../../fuzz/supervisor.ts'

/** A thread that writes the input 0x07 on its slate, and then runs this code. */
function threadThatRuns(code) {
  const source = `import { workerData } from 'node:worker_threads'
    new Int32Array(workerData.slate).set([1, 0, 1, 7])
    ${code}`
  return new URL(`data:text/javascript,${encodeURIComponent(source)}`)
}

test.each([
  ['loops', 'for (;;);', 200, /ran for over/],
  ['fills the heap', 'for (const kept = []; ; ) kept.push(Array(1e5).fill(1))', 60_000, /memory limit|took over/],
  ['fills buffers', 'globalThis.kept = Buffer.alloc(1e8, 1); setInterval(() => {})', 60_000, /took over/],
  ['throws later', 'setTimeout(() => null.x)', 60_000, /TypeError/],
])('an input that %s is caught and kept', async (_, code, inputCpuMs, why) => {
  const { crashes } = await supervise(threadThatRuns(code), {}, { heapMiB: 32, inputCpuMs })
  expect(crashes).toEqual([{ entrance: 0, bytes: Buffer.of(7), stack: expect.stringMatching(why) }])
})
