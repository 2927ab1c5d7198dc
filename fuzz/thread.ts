// One campaign, under `supervise`.
import { parentPort, workerData } from 'node:worker_threads'
import { expectDefined } from '../src/runtime/errors.ts'
import { Coverage } from './coverage.ts'
import { Slate } from './slate.ts'
import { cpuMs } from './supervisor.ts'
import { TARGETS } from './targets/index.ts'

export interface Order {
  readonly name: string
  readonly seed: string
  readonly cpuMs: number
}

const order: Order & { slate: SharedArrayBuffer } = workerData
const coverage = await Coverage.start(/\/build\/src\/(?!testing\/)/)
const { fuzz } = await import('./campaign.ts')
const target = await expectDefined(TARGETS[order.name], 'the target')()
const slate = new Slate(order.slate)
const endMs = cpuMs() + order.cpuMs
const findings = await fuzz(target, {
  seed: order.seed,
  coverage,
  isOver: (runs) => runs % 16 === 0 && cpuMs() > endMs,
  watch: (input) => slate.write(input),
})
await target.close?.()
parentPort?.postMessage(findings)
