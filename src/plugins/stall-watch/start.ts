import type { PluginContext } from '../../plugin/index.ts'
import { StallsAsked, StallsTold } from '../../plugin/stalls.ts'
import { sleep } from '../../runtime/clock.ts'
import { Retrier } from '../../runtime/retry.ts'
import type { HeadPace, Stall } from '../../runtime/stall.ts'
import { SECOND_MS } from '../../runtime/units.ts'
import { StallBoard } from './board.ts'
import { coreCauses, unexplained } from './causes.ts'
import { PaceKeeper } from './pace.ts'
import { Reports } from './reports.ts'
import { Stalls } from './service.ts'

const CHECK_MS = SECOND_MS
/** For plugins to answer in, from other processes too. A later answer counts at the next check. */
const ANSWER_MS = 100

export function startStallWatch(context: PluginContext): void {
  const { bus, clock, node, tasks } = context
  const board = new StallBoard(context)
  const reports = new Reports(clock)
  const retrier = new Retrier(context, 'Could not check for a stall')

  function bestExplanation(pace: HeadPace, stillMs: number): Stall[] {
    const all = [...coreCauses(context, pace), ...reports.current()]
    const known = all.filter(({ tentative }) => !tentative)
    if (known.length > 0) return known
    return all.length === 0 && pace === 'late' ? [unexplained(context, stillMs)] : all
  }

  async function check(keeper: PaceKeeper, signal: AbortSignal): Promise<void> {
    const pace = keeper.judge()
    bus.emit(StallsAsked, pace)
    if (pace === 'late' || board.current().length > 0) await sleep(clock, ANSWER_MS, signal)
    board.show(bestExplanation(pace, keeper.stillMs))
  }

  bus.on(StallsTold, ({ source, stalls }) => reports.take(source, stalls))
  node.services.offer(Stalls, { current: () => board.current() })
  // Unlocking keys and starting other plugins may take longer than a few periods.
  void node.started.then(() => {
    const keeper = new PaceKeeper(context)
    tasks.every('check for a stall', CHECK_MS, (signal) => retrier.run(signal, () => check(keeper, signal)))
  })
}
