import { type Clock, sleep } from '../../runtime/clock.ts'
import { KeelsonError } from '../../runtime/errors.ts'
import { MINUTE_MS } from '../../runtime/units.ts'
import { type BufferTerms, FlowBuffer } from './flow-control.ts'

/** Kept in hand, as time to recharge, because requests may arrive closer together than they left. */
const RESERVE_MS = 100
/** A buffer is often refilled by a reply sooner than by the promised rate, so a long wait is taken in steps. */
const LOOK_MS = 50
const MAX_WAIT_MS = MINUTE_MS

/** A client's lowest estimate of its buffer at one server. Requests take their turn, and never overdraw it. */
export class Budget {
  readonly buffer: FlowBuffer
  /** The server has told us to stop until it says otherwise. */
  isStopped = false
  private readonly clock: Clock
  private spent = 0
  private waiting = 0
  private lastTurn: Promise<unknown> = Promise.resolve()

  constructor(terms: BufferTerms, clock: Clock) {
    this.buffer = new FlowBuffer(terms, clock)
    this.clock = clock
  }

  /** How long a request made now would wait, at worst. */
  waitMs(cost: number): number {
    return this.isStopped ? MAX_WAIT_MS : this.buffer.waitMs(this.waiting + this.needFor(cost))
  }

  /** Draws the cost once it can. Gives a function that takes the buffer value in the request's reply. */
  async draw(cost: number, signal: AbortSignal): Promise<(reported: number) => void> {
    const endMs = this.clock.monotonic() + MAX_WAIT_MS
    this.waiting += cost
    const turn = this.lastTurn.then(async () => {
      while (this.isStopped || this.buffer.value < this.needFor(cost)) {
        if (this.clock.monotonic() >= endMs) throw new KeelsonError('TIMEOUT', 'the server takes no more requests')
        const pauseMs = this.isStopped ? LOOK_MS : Math.min(LOOK_MS, this.buffer.waitMs(this.needFor(cost)))
        await sleep(this.clock, pauseMs, signal)
      }
      this.buffer.draw(cost)
      this.spent += cost
      return this.spent
    })
    this.lastTurn = turn.catch(() => {})
    const spentThen = await turn.finally(() => {
      this.waiting -= cost
    })
    return (reported) => {
      this.buffer.value = reported - (this.spent - spentThen)
    }
  }

  private needFor(cost: number): number {
    const { limit, rechargePerMs } = this.buffer.terms
    return Math.min(limit, cost + RESERVE_MS * rechargePerMs)
  }
}
