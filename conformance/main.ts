import { existsSync } from 'node:fs'
import { availableParallelism } from 'node:os'
import { parseArgs } from 'node:util'
import { Piscina } from 'piscina'
import { messageOf } from '../src/runtime/errors.ts'
import runTask, { type Filter, type Finding, loadSets, type Tally, type Task } from './runner.ts'
import { type ConformanceSet, dataPath } from './set.ts'

const USAGE = `npm run conformance -- [SET...] [--name REGEX] [--fork NAME] [--slow] [--workers N] [--list]
A SET is the start of a set's name. The data is read from KEELSON_DATA, by default ../shared/data.`

/** Enough to start on. A filter shows the rest. */
const MAX_FAILURES_SHOWN = 50

type Run = (task: Task) => Promise<Tally>

const summary = ({ passed, failed, skipped }: Tally): string =>
  `${passed} passed, ${failed.length} failed, ${skipped.length} skipped`

function sum(tallies: readonly Tally[]): Tally {
  return {
    passed: tallies.reduce((total, { passed }) => total + passed, 0),
    failed: tallies.flatMap(({ failed }) => failed),
    skipped: tallies.flatMap(({ skipped }) => skipped),
  }
}

async function runSet(set: ConformanceSet, filter: Filter, run: Run): Promise<Tally> {
  try {
    const parts = set.parts?.() ?? ['']
    if (parts.length === 0) throw new Error('its folder holds no data')
    return sum(await Promise.all(parts.map((part) => run({ set: set.name, part, filter }))))
  } catch (error) {
    return { passed: 0, failed: [{ name: set.name, reason: messageOf(error) }], skipped: [] }
  }
}

function report(set: ConformanceSet, tally: Tally): void {
  const list = (label: string, findings: readonly Finding[]): void => {
    for (const { name, reason } of findings) console.log(`  ${label} ${name}: ${reason}`)
  }
  console.log(`${set.name}: ${summary(tally)}`)
  list('skipped', tally.skipped)
  list('FAILED', tally.failed.slice(0, MAX_FAILURES_SHOWN))
  if (tally.failed.length > MAX_FAILURES_SHOWN) console.log(`  and ${tally.failed.length - MAX_FAILURES_SHOWN} more`)
}

/** With one worker everything runs in this thread, where a debugger or profiler can see it. */
function createRun(workers: number): Run {
  if (workers > 1) {
    const filename = new URL('runner.js', import.meta.url).href
    const pool = new Piscina<Task, Tally>({ filename, minThreads: workers, maxThreads: workers })
    return (task) => pool.run(task)
  }
  let last: Promise<unknown> = Promise.resolve()
  return (task) => {
    const result = last.then(() => runTask(task))
    last = result
    return result
  }
}

async function main(): Promise<void> {
  const text = { type: 'string' } as const
  const flag = { type: 'boolean' } as const
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: { name: text, fork: text, workers: text, slow: flag, list: flag, help: flag },
  })
  const all = await loadSets()
  const names = all.map(({ name }) => name)
  if (values.help || values.list) return console.log(values.help ? USAGE : names.join('\n'))

  const unknown = positionals.find((prefix) => !names.some((name) => name.startsWith(prefix)))
  if (unknown) throw new Error(`There is no set "${unknown}". There are: ${names.join(', ')}`)
  const workers = Number(values.workers ?? availableParallelism())
  if (!Number.isInteger(workers) || workers < 1) throw new Error('--workers takes a whole number, from 1')
  if (!existsSync(dataPath()))
    throw new Error(`There is no test data in ${dataPath()}. Set KEELSON_DATA to its folder.`)
  const filter = { name: values.name && new RegExp(values.name).source, fork: values.fork, slow: values.slow }

  const run = createRun(workers)
  const sets = all.filter(({ name }) => positionals.length === 0 || positionals.some((start) => name.startsWith(start)))
  const tallies = sets.map(async (set) => {
    const tally = await runSet(set, filter, run)
    report(set, tally)
    return tally
  })
  const total = sum(await Promise.all(tallies))
  const ranNothing = total.passed + total.failed.length + total.skipped.length === 0
  if (ranNothing) console.log('No test matches the filter.')
  console.log(summary(total))
  if (ranNothing || total.failed.length > 0) process.exitCode = 1
}

await main().catch((error) => {
  console.error(messageOf(error))
  process.exitCode = 1
})
