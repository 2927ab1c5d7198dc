// npm run bench -- [NAME...] [--runs N] [--match REGEX] [--list]
import { readdirSync } from 'node:fs'
import { availableParallelism, cpus } from 'node:os'
import { parseArgs } from 'node:util'
import { messageOf } from '../src/runtime/errors.ts'
import type { Benchmark, Report } from './benchmark.ts'

const SUFFIX = '.bench.js'

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { runs: { type: 'string', default: '3' }, match: { type: 'string' }, list: { type: 'boolean' } },
})
const names = readdirSync(new URL('.', import.meta.url))
  .filter((file) => file.endsWith(SUFFIX))
  .map((file) => file.slice(0, -SUFFIX.length))

const unknown = positionals.find((name) => !names.includes(name))
if (unknown) {
  console.error(`There is no benchmark "${unknown}". There are: ${names.join(', ')}`)
  process.exit(1)
}

const report: Report = {
  runs: Math.max(1, Number.parseInt(values.runs, 10) || 1),
  match: values.match === undefined ? undefined : new RegExp(values.match),
  figure(name, value, unit) {
    const digits = value.toLocaleString(
      'en',
      Math.abs(value) >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 },
    )
    console.log(`  ${name.padEnd(64)} ${digits.padStart(10)} ${unit}`)
  },
  note: (text) => console.log(`  (${text})`),
}

console.log(`Node ${process.version} on ${availableParallelism()} cores of ${cpus()[0]?.model}`)
for (const name of positionals.length > 0 ? positionals : names) {
  const benchmark: Benchmark = (await import(`./${name}${SUFFIX}`)).default
  console.log(`\n${name}: ${benchmark.description}`)
  try {
    if (values.list) continue
    if (benchmark.isNamedOnly && positionals.length === 0) report.note('skipped: it runs only when named')
    else await benchmark.run(report)
  } catch (error) {
    console.error(`  failed: ${messageOf(error)}`)
    process.exitCode = 1
  }
}
