// Fast and snap sync: the blocks up to a pivot and the pivot's state, both at once, while the pivot follows the chain.
import type { Refusal } from '../chain/types.ts'
import type { Header } from '../primitives/header.ts'
import { sleep } from '../runtime/clock.ts'
import { KeelsonError } from '../runtime/errors.ts'
import { SECOND_MS } from '../runtime/units.ts'
import { Condition } from './condition.ts'
import type { Round } from './round.ts'
import type { StateSync } from './state/state-sync.ts'

/** Deep enough that it is seldom reorged, and recent enough that peers serve its state for a while yet. */
export const PIVOT_DEPTH = 64
/** Peers serve 128 states, so the pivot moves shortly before it drops out. */
export const STALE_DEPTH = 120
const WATCH_MS = 3 * SECOND_MS

/** The chain that is being followed: a lead peer's, or a trusted head's. */
export interface Guide {
  /** How high the chain is now. It need only be right once that is `STALE_DEPTH` past the pivot, if there is one. */
  height(pivot?: Header): Promise<number>
  /** Within `PIVOT_DEPTH` of the last height given. */
  headerAt(number: number): Promise<Header>
  /** Downloads the blocks up to this one, without executing them. */
  historyTo(header: Header): Promise<Refusal | undefined>
}

/** Resolves once the pivot is the head, or at the first block that is refused. */
export async function syncToPivot(round: Round, state: StateSync, guide: Guide): Promise<Refusal | undefined> {
  const { chain, signal, env } = round
  const changed = new Condition()
  let height = await guide.height()
  round.progress.blocksAhead(chain.historyHead().number, height)
  round.progress.withState(() => state.progress())

  /** The history cannot shrink, so the pivot is never below its end. */
  async function choose(number: number): Promise<Header> {
    const stored = chain.historyHead()
    const header = await guide.headerAt(Math.min(height, Math.max(number, stored.number, 1)))
    return chain.isCanonical(header) ? chain.historyHead() : header
  }

  let pivot = await choose(height - PIVOT_DEPTH)
  let stateOf: Header | undefined
  let download = new AbortController()
  let isFinal = false

  function moveTo(next: Header): void {
    if (isFinal || next.hash.equals(pivot.hash)) return
    env.log.info('The pivot moved', { from: pivot.number, to: next.number })
    pivot = next
    download.abort(new KeelsonError('PIVOT_MOVED', 'the pivot moved'))
    changed.notify()
  }

  signal.addEventListener('abort', () => download.abort(signal.reason), { once: true })
  round.tasks.spawn('state', async () => {
    while (!isFinal) {
      const wanted = pivot
      signal.throwIfAborted()
      download = new AbortController()
      try {
        await state.download(wanted.stateRoot, round, download.signal)
        stateOf = wanted
        changed.notify()
      } catch (error) {
        if (pivot === wanted) throw error
      }
      await changed.until(() => pivot !== wanted || isFinal, signal)
    }
  })

  // Only the chain's growth moves the pivot. Empty replies never do, or one useless peer could keep it moving for ever.
  round.tasks.spawn('watch the pivot', async () => {
    while (!isFinal) {
      await sleep(env.clock, WATCH_MS, signal)
      if (!isFinal) height = await guide.height(pivot)
      if (!isFinal && height - pivot.number >= STALE_DEPTH) moveTo(await choose(height - PIVOT_DEPTH))
    }
  })

  for (;;) {
    const wanted = pivot
    const refusal = chain.isCanonical(wanted) ? undefined : await guide.historyTo(wanted)
    if (refusal) return refusal
    if (!chain.historyHead().hash.equals(wanted.hash) && pivot === wanted) {
      // An earlier peer's branch weighs more than this one does at the pivot. Only this chain's head can beat it.
      if (wanted.number >= height)
        throw new KeelsonError('CHAIN_CHANGED', `block ${wanted.number} did not become the chain`)
      moveTo(await choose(height))
      continue
    }
    await changed.until(() => pivot !== wanted || stateOf === wanted, signal)
    if (pivot === wanted) break
  }
  isFinal = true
  await round.downloads.adoptState()
  env.log.info('The state is downloaded', { block: pivot.number, ...state.counts })
  return undefined
}
