import { Lab } from '../interop/support/lab.ts'
import type { Benchmark } from './benchmark.ts'
import { clients, release } from './clients.ts'
import { cold } from './storage/cold.ts'
import { disk } from './storage/disk.ts'
import { emptyBlocks } from './storage/empty-blocks.ts'
import { latency } from './storage/latency.ts'
import { longReader } from './storage/long-reader.ts'
import type { Part } from './storage/part.ts'
import { proof } from './storage/proof.ts'
import { huge, scale } from './storage/scale.ts'

const PARTS: Record<string, Part> = { latency, cold, disk, clique: emptyBlocks, scale, huge, proof, reader: longReader }

export default {
  description: `what storage costs in time and disk, beside geth and a release: ${Object.keys(PARTS).join(', ')}`,
  isNamedOnly: true,
  async run(report) {
    if (process.platform !== 'linux') return report.note("it reads Linux's counters of each process")
    const parts = Object.entries(PARTS).filter(([name]) => report.match?.test(name) ?? name !== 'huge')
    if (parts.length === 0) throw new Error(`no part matches ${report.match}`)
    if (!report.match) report.note('huge runs only when --match names it')
    const lab = new Lab()
    try {
      const [keelson, ...geth] = clients(lab, report, ['1.17.5'])
      const contenders = { keelson, geth, release: release(lab, report) }
      for (const [name, part] of parts)
        await part(contenders, { ...report, figure: (what, ...rest) => report.figure(`${name}: ${what}`, ...rest) })
    } finally {
      await lab.close()
    }
  },
} satisfies Benchmark
