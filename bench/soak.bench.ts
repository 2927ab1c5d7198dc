import { setTimeout as pause } from 'node:timers/promises'
import { expectDefined, messageOf } from '../src/runtime/errors.ts'
import { MINUTE_MS, MiB, SECOND_MS } from '../src/runtime/units.ts'
import { type Benchmark, inTemporaryFolder, type Report } from './benchmark.ts'
import { type Devnet, type Member, startDevnet } from './soak/devnet.ts'
import { deployScribe, querying, reconnecting, type Step, sending, subscribing, visiting } from './soak/load.ts'
import { type Reading, readingsIn, requestReading } from './soak/readings.ts'

const MINUTES = Number(process.env.KEELSON_SOAK_MINUTES ?? 20)
const ROUNDS = 10
/** By then the code is compiled, and abandoned filters expire as fast as they are made. */
const BASELINE_ROUND = 4
/** For every thread to take its last reading. */
const READING_MS = 45 * SECOND_MS
/** A step may lose a race with a reorg or a dropped peer. */
const MAX_FAILED_SHARE = 0.01
const CATCH_UP_MS = 30 * SECOND_MS

/** How much each may grow between the baseline and the end. About 100 peers and 5,000 transactions pass meanwhile. */
const MEASURES = [
  { field: 'uncached', name: 'memory held outside bounded caches', unit: 'MiB', scale: MiB, allowance: 3 },
  { field: 'live', name: 'memory held in all', unit: 'MiB', scale: MiB, allowance: 24 },
  { field: 'resident', name: 'resident memory', unit: 'MiB', scale: MiB, allowance: 64, isOfProcess: true },
  { field: 'files', name: 'open files and sockets', unit: '', scale: 1, allowance: 8, isOfProcess: true },
  { field: 'handles', name: 'handles', unit: '', scale: 1, allowance: 8 },
  { field: 'timers', name: 'timers', unit: '', scale: 1, allowance: 16 },
] as const

/** Returns what is wrong, if too many steps failed. */
async function repeat(name: string, periodMs: number, step: Step, endMs: number, report: Report): Promise<string[]> {
  const errors: string[] = []
  let steps = 0
  for (; performance.now() < endMs; steps++) {
    await Promise.all([pause(periodMs), step().catch((error) => void errors.push(messageOf(error)))])
  }
  report.figure(name, steps - errors.length, '')
  const failures = `${errors.length} of ${steps} ${name} failed: ${[...new Set(errors)].slice(0, 3).join('; ')}`
  if (errors.length > 0) report.note(failures)
  return errors.length > MAX_FAILED_SHARE * steps ? [failures] : []
}

async function applyLoad(devnet: Devnet, folder: string, report: Report): Promise<string[]> {
  const scribe = await deployScribe(devnet.members[0] as Member)
  const steps: [name: string, periodMs: number, Step][] = [
    ['transactions', 200, await sending(devnet, scribe)],
    ['queries', 200, querying(devnet, scribe)],
    ['dropped subscribers', 3 * SECOND_MS, subscribing(devnet)],
    ['visiting nodes', 10 * SECOND_MS, visiting(devnet)],
    ['cut links', 5 * SECOND_MS, reconnecting(devnet)],
  ]
  const endMs = performance.now() + MINUTES * MINUTE_MS + READING_MS
  const running = Promise.all(steps.map(([name, periodMs, step]) => repeat(name, periodMs, step, endMs, report)))
  for (let round = 1; round <= ROUNDS; round++) {
    await pause((MINUTES * MINUTE_MS) / ROUNDS)
    requestReading(folder, { round, emptiesCaches: round === BASELINE_ROUND || round === ROUNDS })
  }
  return (await running).flat()
}

/** A node that had stopped working would be flat too. */
async function laggards({ members }: Devnet, report: Report): Promise<string[]> {
  const heads = () => Promise.all(members.map(async ({ overHttp }) => Number(await overHttp('eth_blockNumber'))))
  const best = Math.max(...(await heads()))
  report.figure('blocks', best, '')
  await pause(CATCH_UP_MS)
  const later = await heads()
  const wanted = Math.max(best + 1, (MINUTES * MINUTE_MS) / SECOND_MS / 2)
  return members.flatMap(({ name }, i) => ((later[i] as number) < wanted ? `${name} is at block ${later[i]}` : []))
}

/** Reports the thread that grew most in each measure, and returns what grew too much. */
function growthOf({ name, pid }: Member, readings: readonly Reading[], report: Report): string[] {
  const find = (round: number, threadId: number): Reading | undefined =>
    readings.find((reading) => reading.pid === pid && reading.round === round && reading.threadId === threadId)
  const mainThread = expectDefined(find(ROUNDS, 0), `the last reading of ${name}`)
  const threads = readings.filter((last) => last.pid === pid && last.round === ROUNDS)
  return MEASURES.flatMap((measure) => {
    const { field, unit, scale, allowance } = measure
    const spans = ('isOfProcess' in measure ? [mainThread] : threads).flatMap((last) => {
      const first = find(BASELINE_ROUND, last.threadId)
      return first
        ? { from: Number(first[field]) / scale, by: (Number(last[field]) - Number(first[field])) / scale }
        : []
    })
    const { from, by } = expectDefined(
      spans.sort((a, b) => b.by - a.by || b.from - a.from)[0],
      `the baseline of ${name}`,
    )
    report.figure(`${name}: ${measure.name} grew from ${from.toFixed(0)} by`, by, unit)
    return by <= allowance ? [] : `${name}'s ${measure.name} grew by over ${allowance} ${unit}`.trim()
  })
}

export default {
  description: `${MINUTES} minutes of the devnet under load and peer churn, which must leave memory, handles and timers flat`,
  isNamedOnly: true,
  run: (report) =>
    inTemporaryFolder(async (folder) => {
      if (process.platform !== 'linux') return report.note('skipped: it reads /proc')
      requestReading(folder, { round: 0, emptiesCaches: false })
      const devnet = await startDevnet(folder)
      try {
        const faults = [...(await applyLoad(devnet, folder, report)), ...(await laggards(devnet, report))]
        const readings = readingsIn(folder)
        faults.push(...devnet.members.flatMap((member) => growthOf(member, readings, report)))
        report.figure('warnings and errors logged', devnet.complaints.length, '')
        for (const line of devnet.complaints.slice(0, 10)) report.note(line)
        if (faults.length > 0) throw new Error(faults.join('; '))
      } finally {
        await devnet.stop()
      }
    }),
} satisfies Benchmark
