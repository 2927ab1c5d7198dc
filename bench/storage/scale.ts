import { MiB, SECOND_MS } from '../../src/runtime/units.ts'
import { median, type Report } from '../benchmark.ts'
import type { Client } from '../clients.ts'
import { grownState } from '../kept-data.ts'
import { canLimitCache } from './cache-limit.ts'
import { type ChainSize, HUGE, STANDARD, scatteredChain, TENTH, WARM_UP_BLOCKS } from './chain.ts'
import { bothMs, type Entrant, type Run, race } from './follower.ts'
import { compare, eachOf, type Part, stretch } from './part.ts'
import { bytesIn } from './system.ts'

interface Setting {
  readonly size: ChainSize
  readonly cacheBytes?: number | undefined
}

/** A small part of any client's database of the huge state. */
const HUGE_CACHE_BYTES = 512 * MiB

const COSTS: Record<string, (run: Run) => number> = {
  median: ({ times }) => median(times.map(bothMs)),
  // Unlike the median, it has the waits for a flush that fell behind.
  mean: ({ times }) => times.reduce((sum, each) => sum + bothMs(each), 0) / times.length,
  'processor time': ({ perBlock }) => perBlock.cpuSeconds * SECOND_MS,
}

const entriesOf = ({ size }: Setting): string => `${(2 * size.accounts) / 1e6}M`

/** The cost of `newPayload` and the fork choice after it, on two states that take turns. */
async function compareSizes(all: readonly Client[], report: Report, small: Setting, large: Setting): Promise<void> {
  const entrants: (Entrant & { setting: Setting })[] = []
  for (const setting of [small, large]) {
    const { size, cacheBytes } = setting
    const chain = await scatteredChain(size)
    entrants.push(...all.map((client) => ({ client, chain, cacheBytes, isCold: size === HUGE, setting })))
  }
  const results = await race(entrants, stretch(TENTH.tipBlocks - WARM_UP_BLOCKS))
  const runsOn = (setting: Setting): Map<string, Run> =>
    new Map(
      entrants.filter((each) => each.setting === setting).map((each) => [each.client.name, results.get(each) as Run]),
    )
  const [before, after] = [runsOn(small), runsOn(large)]
  for (const [cost, msOf] of Object.entries(COSTS)) {
    compare(report, before, `${entriesOf(small)} entries, ${cost}`, 'ms', msOf)
    compare(report, after, `${entriesOf(large)} entries, ${cost}`, 'ms', msOf)
    for (const [name, run] of after) {
      const ratio = msOf(run) / msOf(before.get(name) as Run)
      report.figure(`${entriesOf(large)} against ${entriesOf(small)}, ${cost}, ${name}`, ratio, 'times')
    }
  }
  compare(report, after, `${entriesOf(large)} entries, read a block`, 'MiB', ({ perBlock }) => perBlock.readBytes / MiB)
}

export const scale: Part = ({ keelson, geth }, report) =>
  compareSizes([keelson, ...geth], report, { size: TENTH }, { size: STANDARD })

export const huge: Part = async ({ keelson }, report) => {
  const all = [keelson]
  const cacheBytes = canLimitCache() ? HUGE_CACHE_BYTES : undefined
  if (cacheBytes) report.figure('file cache of each node on the huge state', cacheBytes / MiB, 'MiB')
  else report.note('the file cache starts empty but has no limit, for want of a writable memory cgroup of version 1')
  const chain = await scatteredChain(HUGE)
  const folders = await eachOf(all, (client) => grownState(chain, client))
  compare(report, folders, 'directory', 'MiB', (folder) => bytesIn(folder) / MiB)
  await compareSizes(all, report, { size: STANDARD }, { size: HUGE, cacheBytes })
}
