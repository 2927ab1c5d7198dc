import { Worker } from 'node:worker_threads'
import { MiB, SECOND_MS } from '../src/runtime/units.ts'
import type { Findings } from './campaign.ts'
import { Slate } from './slate.ts'

export interface Caps {
  /** The thread's heap. The whole process may grow by twice as much, which covers buffers. */
  readonly heapMiB: number
  /** For one input, in processor time, so that a busy machine raises no alarm. */
  readonly inputCpuMs: number
}

const USUAL_CAPS: Caps = { heapMiB: 512, inputCpuMs: 5 * SECOND_MS }
/** For an input that waits for ever, and uses no processor time. */
const MAX_WAIT_MS = 60 * SECOND_MS
const LOOK_MS = 100

export function cpuMs(): number {
  const { user, system } = process.cpuUsage()
  return (user + system) / 1000
}

/**
 * Runs a campaign in a thread, which gets `{ ...order, slate }` as its `workerData` and posts its findings. If it
 * hangs, passes its caps or dies, the input on the slate is the crash.
 */
export async function supervise(script: URL, order: object, caps = USUAL_CAPS): Promise<Findings> {
  const slate = new Slate()
  const maxBytes = process.memoryUsage.rss() + 2 * caps.heapMiB * MiB
  const worker = new Worker(script, {
    workerData: { ...order, slate: slate.memory },
    resourceLimits: { maxOldGenerationSizeMb: caps.heapMiB },
    execArgv: [],
  })
  let watchdog: NodeJS.Timeout | undefined
  try {
    return await new Promise<Findings>((resolve, reject) => {
      function fail(stack: string): void {
        if (slate.count === 0) reject(new Error(`the campaign did not start: ${stack}`))
        resolve({ runs: slate.count, refused: 0, kept: 0, crashes: [{ ...slate.read(), stack }] })
      }
      let last = { count: 0, cpuMs: 0, atMs: performance.now() }
      watchdog = setInterval(() => {
        if (slate.count !== last.count) last = { count: slate.count, cpuMs: cpuMs(), atMs: performance.now() }
        if (last.count > 0 && cpuMs() - last.cpuMs > caps.inputCpuMs) fail(`it ran for over ${caps.inputCpuMs} ms`)
        if (performance.now() - last.atMs > MAX_WAIT_MS) fail(`it waited for over ${MAX_WAIT_MS} ms`)
        if (process.memoryUsage.rss() > maxBytes) fail(`it took over ${2 * caps.heapMiB} MiB`)
      }, LOOK_MS)
      worker.on('message', resolve)
      worker.on('error', (error) => fail(error.stack ?? String(error)))
      worker.on('exit', () => fail('it waited for something that could never happen'))
    })
  } finally {
    clearInterval(watchdog)
    await worker.terminate()
  }
}
