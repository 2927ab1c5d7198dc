import type { PluginContext } from '../../plugin/index.ts'
import { SECOND_MS } from '../../runtime/units.ts'

const DELAY_PROBE_MS = 100
const DELAY_BUCKETS = [0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 0.5, 1, 5]
const MICROSECONDS = 1e6

/** Measures how late a timer fires, which is how long any message would have waited. */
export function meterEventLoop({ metrics, clock, tasks }: PluginContext): void {
  const delays = metrics.histogram({
    name: 'event_loop_delay_seconds',
    help: "How late the main thread's timers fire",
    buckets: DELAY_BUCKETS,
  })
  let lastMs = clock.monotonic()
  tasks.every('measure the event loop', DELAY_PROBE_MS, () => {
    const nowMs = clock.monotonic()
    delays.observe(Math.max(0, nowMs - lastMs - DELAY_PROBE_MS) / SECOND_MS)
    lastMs = nowMs
  })
}

/** For figures that are read rather than counted. Call the result before each scrape. */
export function createSampler({ metrics, chain, node }: PluginContext, isReady: () => boolean): () => void {
  const ready = metrics.gauge({ name: 'ready', help: '1 while /ready answers 200' })
  const headTime = metrics.gauge({ name: 'chain_head_timestamp_seconds', help: 'Timestamp of the head block' })
  const failed = metrics.gauge({ name: 'plugin_failed', help: '1 while a plugin is down', labels: ['plugin'] })
  const memory = metrics.gauge({ name: 'memory_bytes', help: 'Memory of the process', labels: ['kind'] })
  const cpu = metrics.counter({ name: 'cpu_seconds_total', help: 'Processor time of the process' })
  let countedMicroseconds = 0

  return () => {
    ready.set(Number(isReady()))
    headTime.set(Number(chain.head().timestamp))
    for (const { name, status, error } of node.plugins.list()) {
      failed.set(Number(status === 'STOPPED' && error !== undefined), { plugin: name })
    }
    const { rss, heapUsed } = process.memoryUsage()
    memory.set(rss, { kind: 'resident' })
    memory.set(heapUsed, { kind: 'heap' })
    const { user, system } = process.cpuUsage()
    cpu.add((user + system - countedMicroseconds) / MICROSECONDS)
    countedMicroseconds = user + system
  }
}
