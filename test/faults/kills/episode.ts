import { expect } from 'vitest'
import { keelson } from '../../support/node.ts'
import { isAppending, isWriting, isWritingTables, momentOfWork } from './moments.ts'
import { Victim } from './victim.ts'

const MAX_KILLS_IN_EPISODE = 8
/** What a call gets when the node dies under it. */
const CUT_OFF = /closed the connection|EPIPE|ECONNRESET/

/** What a kill cut short, by the traces that it left. One may be within another. */
function placesOf({ datadir }, { stdout, stderr }, found) {
  const isMigrating = stderr.includes('Migrating the database') && !stderr.includes('Migrated the database')
  const trapped = isMigrating ? '' : (/^trapped (.*\/(blocks|undo)\/\d+)$/m.exec(stdout)?.[1] ?? '')
  const places = {
    write: isWriting(datadir),
    journal: isAppending(datadir),
    flush: isWritingTables(datadir) && found?.wasFlushPlanned,
    segment: /^(writev|fdatasync)Sync/.test(trapped),
    expiry: trapped.startsWith('rmSync'),
    migration: isMigrating,
  }
  return Object.keys(places).filter((place) => places[place])
}

/**
 * Kills a node again and again on its way to a goal, checking its promises each time, and then lets it get there.
 * A scenario has:
 * - `genesis`, perhaps `prepare(victim, random)`, and `start(victim, flags)`, which starts a life
 * - for a node, `drive(victim, call, isLast)`, which gives it work until it dies or, in its last life, for a while
 * - `maxCommits` that a life makes, or else `moment(victim, random)`
 * - if the work can end, `isDone(found, output)`, after which a kill does not count, and perhaps `hasAnnouncedEnd(life)`
 * - perhaps `check(found, victim)` after each kill, and `finish(found, victim)` at the end, for what `inspect` found
 * - perhaps `aim`, the place where a kill must land to count
 * - `isStartUp`, if a kill may come before there is a chain to inspect. Then only the next start is inspected
 */
export async function runEpisode(scenario, random, wanted, tally) {
  const victim = new Victim(scenario.genesis)
  await scenario.prepare?.(victim, random)
  const flags = () => (random.float() < 0.25 ? ['--nothreads'] : [])

  for (let kills = 0; kills < Math.min(wanted, scenario.isStartUp ? 1 : MAX_KILLS_IN_EPISODE); kills++) {
    const life = scenario.start(victim, flags())
    const moment = scenario.moment?.(victim, random) ?? momentOfWork(victim.datadir, random, scenario.maxCommits)
    const call = scenario.drive && (await victim.greet(life))
    const failures = []
    const driving = scenario.drive?.(victim, call, false).catch((error) => {
      if (!CUT_OFF.test(error.message)) failures.push(error)
    })
    const hasEnded = () => life.child.exitCode !== null || life.child.signalCode !== null
    await moment(() => failures.length > 0 || hasEnded() || scenario.hasAnnouncedEnd?.(life))
    life.child.kill('SIGKILL')
    const output = await life.finished
    await driving
    victim.noteOutput(output)
    if (failures.length > 0) throw failures[0]
    const found = scenario.isStartUp ? undefined : await victim.inspect()
    scenario.check?.(found, victim)
    if (output.code !== null || scenario.isDone?.(found, output)) break
    const places = placesOf(victim, output, found)
    if (scenario.aim && !places.includes(scenario.aim)) {
      tally.missed++
      continue
    }
    tally.kills++
    for (const place of places) tally.in[place] = (tally.in[place] ?? 0) + 1
  }

  const life = scenario.start(victim, flags())
  if (scenario.drive || scenario.isStartUp) {
    const call = await victim.greet(life)
    await scenario.drive?.(victim, call, true)
    life.child.kill('SIGTERM')
  }
  const output = await life.finished
  expect(output).toMatchObject({ code: 0 })
  victim.noteOutput(output)
  expect(await keelson('db', 'verify', '--datadir', victim.datadir, '--nothreads')).toMatchObject({ code: 0 })
  await scenario.finish(await victim.inspect(), victim)
  tally.reads += victim.reads
  tally.blocks += victim.blocks.size
  tally.transactions += victim.transactions.length
}
