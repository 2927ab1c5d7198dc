// SIGKILL at seeded moments. `npm run kills` makes 200; KEELSON_KILLS sets the number, and KEELSON_SEED the moments.
import { expect, test } from 'vitest'
import { seededRandom } from '../../src/runtime/random.ts'
import { runEpisode } from './kills/episode.ts'
import { importing, reorging, sealing, starting } from './kills/scenarios.ts'
import { migrating, outgrowingJournal } from './kills/storage.ts'
import { syncing } from './kills/syncing.ts'

const KILLS = Number(process.env.KEELSON_KILLS ?? 2)
const SEED = process.env.KEELSON_SEED ?? '0'
const MS_FOR_EACH_KILL = 120_000

/** Kills are dealt out in this order, a kind as often as it is named. */
const DEALT = [
  ['sealing', sealing],
  ['reorgs', reorging],
  ['flushes', () => outgrowingJournal('flush')],
  ['segment writes', () => outgrowingJournal('segment')],
  ['expiry', () => outgrowingJournal('expiry')],
  ['the migration', migrating],
  ['snap sync', () => syncing('snap')],
  ['import', importing],
  ['start-up', starting],
  ['full sync', () => syncing('full')],
  ['fast sync', () => syncing('fast')],
  ['light sync', () => syncing('light')],
  ['snap sync after the merge', () => syncing('snap', { merged: true })],
  ['sealing', sealing],
]

for (const [name, createScenario] of new Map(DEALT)) {
  const wanted = Array.from({ length: KILLS }, (_, index) => DEALT[index % DEALT.length][0]).filter(
    (to) => to === name,
  ).length
  if (wanted === 0) continue
  test(`a node survives ${wanted} SIGKILL in ${name} (seed ${SEED})`, {
    timeout: wanted * MS_FOR_EACH_KILL,
  }, async () => {
    const random = seededRandom(`${SEED} ${name}`)
    const scenario = await createScenario(seededRandom(`${SEED} ${name} work`))
    const tally = { kills: 0, in: {}, missed: 0, episodes: 0, blocks: 0, reads: 0, transactions: 0 }
    // An episode can finish its work before the first kill lands, and then counts for nothing.
    for (; tally.kills < wanted && tally.episodes < 2 * wanted + 4; tally.episodes++) {
      await runEpisode(scenario, random, wanted - tally.kills, tally)
    }
    expect(tally.kills).toBe(wanted)
    if (process.env.KEELSON_KILLS) console.log(name, JSON.stringify(tally))
  })
}
