import { expectDefined, KeelsonError } from '../src/runtime/errors.ts'
import { pick, seededRandom } from '../src/runtime/random.ts'
import { KiB } from '../src/runtime/units.ts'
import type { Coverage } from './coverage.ts'
import { mutate } from './mutate.ts'
import type { Input, Target } from './target.ts'

/** What large inputs can cost is for the tests of limits. Small ones find faults of logic sooner. */
export const MAX_INPUT_BYTES = 256 * KiB
/** Reading coverage costs as much as hundreds of runs, so it is read for a batch, which is halved if it has news. */
const BATCH_INPUTS = 256
const DEAD_SHARE = 0.15

export interface Crash extends Input {
  readonly stack: string
}

export interface CampaignOptions {
  readonly seed: number | string
  /** Asked between inputs. */
  isOver(runs: number): boolean
  /** Without it, only the seeds are mutated. */
  readonly coverage?: Coverage | undefined
  /** Told each input before it is fed. */
  watch?(input: Input): void
}

export interface Findings {
  /** Mutated inputs that were tried, and how many of those were refused. */
  readonly runs: number
  readonly refused: number
  /** Those that reached new code, and were mutated further. */
  readonly kept: number
  /** The first for each place that threw. */
  readonly crashes: readonly Crash[]
}

/** Feeds the target mutated inputs. Throws if it refuses a seed, since then it would test next to nothing. */
export async function fuzz(target: Target, { seed, isOver, coverage, watch }: CampaignOptions): Promise<Findings> {
  const random = seededRandom(seed)
  const corpus: Input[] = target.entrances.map(({ seed: bytes }, entrance) => ({ entrance, bytes }))
  /** Refused inputs that reached new code. They are mutated less often, as their offspring are mostly refused too. */
  const dead: Input[] = []
  const refusedInputs = new WeakSet<Input>()
  const crashes = new Map<string, Crash>()
  let [runs, refused] = [0, 0]

  function feed(input: Input): unknown {
    watch?.(input)
    return target.entrances[input.entrance]?.feed(input.bytes)
  }

  async function isRefused(input: Input): Promise<boolean> {
    try {
      await feed(input)
      return false
    } catch (error) {
      if (error instanceof KeelsonError && target.refusals.includes(error.code)) return true
      const stack = (error instanceof Error && error.stack) || String(error)
      const place = stack
        .replace(/0x\w+|\d+/g, '')
        .split('\n', 3)
        .join()
      if (!crashes.has(place)) crashes.set(place, { ...input, stack })
      return false
    }
  }

  /** For inputs that have just run: keeps those that reached new code. */
  async function sift(inputs: readonly Input[]): Promise<void> {
    const sample = await coverage?.take()
    if (!sample || !coverage?.isNew(sample)) return
    const middle = inputs.length >> 1
    if (middle === 0) for (const input of inputs) (refusedInputs.has(input) ? dead : corpus).push(input)
    for (const half of middle > 0 ? [inputs.slice(0, middle), inputs.slice(middle)] : []) {
      if (isOver(runs) || !coverage.isNew(sample)) break
      for (const input of half) await isRefused(input)
      await sift(half)
    }
    coverage.add(sample)
  }

  function nextInput(): Input {
    const [{ entrance, bytes }, donor] = [anyInput(), anyInput()]
    return { entrance, bytes: mutate(target.format, bytes, donor.bytes, random).subarray(0, MAX_INPUT_BYTES) }
  }
  const anyInput = (): Input =>
    expectDefined(pick(random, dead.length > 0 && random.float() < DEAD_SHARE ? dead : corpus), 'a seed')

  await coverage?.take()
  for (const input of corpus) {
    try {
      await feed(input)
    } catch (cause) {
      throw new Error(`the seed of "${target.entrances[input.entrance]?.name}" is refused: ${cause}`, { cause })
    }
  }
  coverage?.add(await coverage.take())

  while (!isOver(runs)) {
    const batch: Input[] = []
    for (; batch.length < BATCH_INPUTS && !isOver(runs); runs++) {
      const input = nextInput()
      batch.push(input)
      if (await isRefused(input)) refusedInputs.add(input)
    }
    refused += batch.filter((input) => refusedInputs.has(input)).length
    await sift(batch)
  }
  return { runs, refused, kept: corpus.length + dead.length - target.entrances.length, crashes: [...crashes.values()] }
}
