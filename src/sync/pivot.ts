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
/** Nothing below the pivot can be reorged afterwards, so a chain that shrinks must still bury it this deep. */
export const SHALLOWEST_DEPTH = 32
/** Peers serve 128 states, so the pivot moves shortly before it drops out. */
export const STALE_DEPTH = 120
const WATCH_MS = 3 * SECOND_MS

/** The chain that is being followed: a lead peer's, or a trusted head's. */
export interface Guide {
  /** How high the chain is now. It need only be right once that is `STALE_DEPTH` past the pivot, if there is one. */
  height(pivot?: Header): Promise<number>
  /** In the chain of the last height given. */
  headerAt(number: number): Promise<Header>
  /** Stores the blocks up to this one, and perhaps more, without executing them. */
  historyTo(pivot: Header): Promise<Refusal | undefined>
  /** The last chance to object, by throwing, before the pivot becomes final. */
  confirm?(pivot: Header): Promise<void>
}

/** A block's time as the pivot. */
interface Term {
  readonly header: Header
  readonly ended: AbortController
  hasState: boolean
}

const termOf = (header: Header): Term => ({ header, ended: new AbortController(), hasState: false })
const pivotNumber = (height: number): number => Math.min(height, Math.max(1, height - PIVOT_DEPTH))

/** Resolves once the pivot is the head, or at the first block that is refused. */
export async function syncToPivot(round: Round, state: StateSync, guide: Guide): Promise<Refusal | undefined> {
  const { chain, signal, progress, env } = round
  const changed = new Condition()
  const firstHeight = await guide.height()
  progress.withState(() => state.progress(), firstHeight)
  progress.blocksAhead(chain.historyHead().number, firstHeight)
  let term = termOf(await guide.headerAt(pivotNumber(firstHeight)))
  let isFinal = false

  /** Only the chain moves the pivot. Empty replies never do, or one useless peer could keep it moving for ever. */
  async function review(staleDepth: number): Promise<void> {
    const reviewed = term
    const { number, hash } = reviewed.header
    const height = await guide.height(reviewed.header)
    progress.withState(() => state.progress(), height)
    const depth = height - number
    const stays = depth >= SHALLOWEST_DEPTH && depth < staleDepth
    const next = await guide.headerAt(stays ? number : pivotNumber(height))
    if (isFinal || term !== reviewed || next.hash.equals(hash)) return
    env.log.info('The pivot moved', { from: number, to: next.number })
    term = termOf(next)
    reviewed.ended.abort(new KeelsonError('PIVOT_MOVED', 'the pivot moved'))
    changed.notify()
  }

  signal.addEventListener('abort', () => term.ended.abort(signal.reason), { once: true })
  round.tasks.spawn('state', async () => {
    while (!isFinal) {
      const mine = term
      signal.throwIfAborted()
      try {
        await state.download(mine.header.stateRoot, round, mine.ended.signal)
        mine.hasState = true
        changed.notify()
      } catch (error) {
        if (error !== mine.ended.signal.reason) throw error
      }
      await changed.until(() => term !== mine || isFinal, signal)
    }
  })
  round.tasks.spawn('watch the pivot', async () => {
    while (!isFinal) {
      await sleep(env.clock, WATCH_MS, signal)
      if (!isFinal) await review(STALE_DEPTH)
    }
  })

  for (let mine = term; !isFinal; mine = term) {
    const refusal = await guide.historyTo(mine.header)
    if (!refusal) await changed.until(() => term !== mine || mine.hasState, signal)
    // The chain may have left this pivot since the last look. Its age no longer matters.
    if (term === mine) await review(Number.POSITIVE_INFINITY)
    if (term === mine && refusal) return refusal
    if (term === mine) await guide.confirm?.(mine.header)
    isFinal = term === mine
  }
  changed.notify()
  await round.downloads.adoptState(term.header.hash)
  const { accounts, slots, codes, nodes } = state.counts
  env.log.info('The state is downloaded', { block: term.header.number, accounts, slots, codes, nodes })
  return undefined
}
