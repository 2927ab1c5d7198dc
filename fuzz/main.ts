// npm run fuzz -- [TARGET...] [--seconds N] [--seed TEXT], or npm run fuzz -- --replay FILE
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { parseArgs } from 'node:util'
import { expectDefined } from '../src/runtime/errors.ts'
import { suggestion } from '../src/runtime/suggest.ts'
import { SECOND_MS } from '../src/runtime/units.ts'
import { supervise } from './supervisor.ts'
import { TARGETS } from './targets/index.ts'
import type { Order } from './thread.ts'

const CRASH_FOLDER = 'build/crashes'

interface SavedCrash {
  readonly name: string
  readonly entrance: number
  readonly hex: string
}

async function replay(path: string): Promise<void> {
  const { name, entrance, hex }: SavedCrash = JSON.parse(readFileSync(path, 'utf8'))
  const target = await expectDefined(TARGETS[name], 'the target')()
  const way = expectDefined(target.entrances[entrance], 'the entrance')
  const input = Buffer.from(hex, 'hex')
  console.log(`${name}, ${way.name}: ${target.format === 'json' ? input : hex}`)
  try {
    await way.feed(input)
    console.log('It was accepted.')
  } finally {
    await target.close?.()
  }
}

async function runCampaign(order: Order): Promise<number> {
  const { name, seed } = order
  const { runs, refused, kept, crashes } = await supervise(new URL('thread.js', import.meta.url), order)
  console.log(`${name.padEnd(16)} ${runs} runs, ${refused} refused, ${kept} kept, ${crashes.length} crashes`)
  for (const [index, { entrance, bytes, stack }] of crashes.entries()) {
    const path = `${CRASH_FOLDER}/${name}-${seed}-${index}.json`
    mkdirSync(CRASH_FOLDER, { recursive: true })
    writeFileSync(
      path,
      JSON.stringify({ name, entrance, hex: Buffer.from(bytes).toString('hex') } satisfies SavedCrash),
    )
    console.log(`  ${path}\n  ${stack.split('\n', 4).join('\n  ')}`)
    process.exitCode = 1
  }
  return runs
}

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { seconds: { type: 'string', default: '10' }, seed: { type: 'string' }, replay: { type: 'string' } },
})
const known = Object.keys(TARGETS)
const unknown = positionals.find((name) => !known.includes(name))
if (unknown) throw new Error(`the targets are ${known.join(', ')}${suggestion(unknown, known)}`)
if (!(Number(values.seconds) > 0)) throw new Error('--seconds takes a number above 0')

if (values.replay) await replay(values.replay)
else {
  const seed = values.seed ?? String(Date.now())
  let runs = 0
  for (const name of positionals.length > 0 ? positionals : known) {
    runs += await runCampaign({ name, seed, cpuMs: Number(values.seconds) * SECOND_MS })
  }
  console.log(`${runs} runs in all, with --seed ${seed}`)
}
