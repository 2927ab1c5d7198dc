import { appendFileSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { Lab } from '../interop/support/lab.ts'
import { fromBigInt, keyOf } from '../src/primitives/bytes.ts'
import { keccak256 } from '../src/primitives/keccak.ts'
import { assert } from '../src/runtime/errors.ts'
import { type Benchmark, type Report, seconds } from './benchmark.ts'
import { clients, peakOwnBytes, release } from './clients.ts'

const MB = 1e6
const ENTRIES_PER_WRITE = 10_000
/** After `alloc`, which is the harder order to read. */
const SETTINGS = '"config":{"chainId":7,"terminalTotalDifficulty":0},"difficulty":"0x1","gasLimit":"0x7a1200"'

interface Case {
  readonly count: number
  entry(index: number): string
  /** The entries are one contract's slots, and not accounts. */
  readonly areSlots?: boolean
  /** It shows our bound, and would take the others many gigabytes. */
  readonly isOursOnly?: boolean
}

const scattered = (index: number): string => keyOf(keccak256(fromBigInt(BigInt(index))))

const CASES: Record<string, Case> = {
  '1M accounts': { count: 1e6, entry: (i) => `"0x${scattered(i).slice(24)}":{"balance":"${i + 1}000000000"}` },
  '1M slots': { count: 1e6, areSlots: true, entry: (i) => `"0x${scattered(i)}":"0x${scattered(i + 1)}"` },
  'the most accounts': {
    count: 4.7e6,
    isOursOnly: true,
    entry: (i) => `"${i.toString(16).padStart(40, '0')}":{"balance":1}`,
  },
  'the most slots': { count: 20e6, areSlots: true, isOursOnly: true, entry: (i) => `"${i.toString(16)}":"1"` },
}

function writeFile(path: string, { count, entry, areSlots }: Case): void {
  writeFileSync(path, `{"alloc":{${areSlots ? `"0x${'11'.repeat(20)}":{"balance":"0x1","storage":{` : ''}`)
  for (let first = 0; first < count; first += ENTRIES_PER_WRITE) {
    const entries = Array.from({ length: ENTRIES_PER_WRITE }, (_, index) => entry(first + index))
    appendFileSync(path, (first > 0 ? ',' : '') + entries.join())
  }
  appendFileSync(path, `${areSlots ? '}}' : ''}},${SETTINGS}}`)
}

async function measure(report: Report, lab: Lab, name: string, spec: Case): Promise<void> {
  const [file, datadir] = [join(lab.folder, 'genesis.json'), join(lab.folder, 'data')]
  writeFile(file, spec)
  report.figure(`${name}: the file`, statSync(file).size / MB, 'MB')
  const [ours, ...others] = [...clients(lab, report, ['1.17.5']), ...release(lab, report)]
  const hashes = new Set<string | undefined>()
  for (const client of spec.isOursOnly ? [ours] : [ours, ...others]) {
    for (const run of client === ours ? ['init', 'init again'] : ['init']) {
      const program = client.run(datadir, '--log.format', 'json', 'init', file)
      let peakBytes = 0
      const elapsed = await seconds(async () => {
        peakBytes = await peakOwnBytes(program, () => program.succeeded())
      })
      const target = client === ours ? ' (target: under 500)' : ''
      report.figure(`${name}: ${client.name}, ${run}, memory${target}`, peakBytes / MB, 'MB')
      report.figure(`${name}: ${client.name}, ${run}`, elapsed, 's')
      hashes.add([...program.output.matchAll(/"hash":"(0x[0-9a-f]{64})"/g)].at(-1)?.[1])
    }
    rmSync(datadir, { recursive: true })
  }
  assert(hashes.size === 1 && !hashes.has(undefined), `all give one genesis hash (${[...hashes]})`)
}

export default {
  description: 'the memory and time that `init` takes for the largest genesis files',
  isNamedOnly: true,
  async run(report) {
    const lab = new Lab()
    try {
      for (const [name, spec] of Object.entries(CASES)) {
        if (report.match?.test(name) ?? true) await measure(report, lab, name, spec)
      }
    } finally {
      await lab.close()
    }
  },
} satisfies Benchmark
