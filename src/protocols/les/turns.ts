import { Bell } from '../../runtime/bell.ts'
import { type Clock, sleep } from '../../runtime/clock.ts'
import { expectDefined } from '../../runtime/errors.ts'
import { FlowBuffer } from './flow-control.ts'

/** Time that may be spent at a stretch after a quiet spell, so that a client's first sync is not slowed. */
const BURST_MS = 250

/**
 * It must not throw. One that spends part of its turn waiting gives how long it worked: a pause to pay for a slow start
 * of a thread, or for somebody's long call, would make every client time out.
 */
type Work = () => Promise<number | undefined>

interface Line {
  readonly waiting: { readonly work: Work; readonly costMs: number }[]
  /** The time that this client has had, on a scale that all share. */
  servedMs: number
}

/** Runs clients' requests one at a time, for a bounded share of the time. Whoever has had the least goes next. */
export class Turns<Client> {
  private readonly lines = new Map<Client, Line>()
  private readonly bell = new Bell()
  private readonly clock: Clock
  private readonly time: FlowBuffer
  /** Where the client served last stood. One that was idle starts from here, and so cannot save up. */
  private frontMs = 0

  /** `share` is between 0 and 1. */
  constructor(share: number, clock: Clock) {
    this.clock = clock
    this.time = new FlowBuffer({ limit: BURST_MS, rechargePerMs: share }, clock)
  }

  /**
   * A turn counts against its client for at least `costMs`. Most take far less than that, so by measured time alone one
   * pause for garbage collection would cost a client hundreds of turns.
   */
  add(client: Client, work: Work, costMs = 0): void {
    const line = this.lines.get(client) ?? { waiting: [], servedMs: 0 }
    line.servedMs = Math.max(line.servedMs, this.frontMs)
    line.waiting.push({ work, costMs })
    this.lines.set(client, line)
    this.bell.ring()
  }

  remove(client: Client): void {
    this.lines.delete(client)
  }

  async run(signal: AbortSignal): Promise<never> {
    for (;;) {
      const next = this.next()
      if (!next) {
        await this.bell.wait(signal)
        continue
      }
      const [client, line] = next
      this.frontMs = line.servedMs
      // To the back of the map, which breaks ties.
      this.lines.delete(client)
      this.lines.set(client, line)
      const startMs = this.clock.monotonic()
      const { work, costMs } = expectDefined(line.waiting.shift(), 'a waiting request')
      const workMs = (await work()) ?? Number.POSITIVE_INFINITY
      const spentMs = Math.min(workMs, this.clock.monotonic() - startMs)
      line.servedMs += Math.max(spentMs, costMs)
      this.time.draw(spentMs)
      // Even with time in hand, sockets and imports get their turn.
      await sleep(this.clock, this.time.waitMs(0), signal)
    }
  }

  private next(): [Client, Line] | undefined {
    let best: [Client, Line] | undefined
    for (const entry of this.lines) {
      const [, { waiting, servedMs }] = entry
      if (waiting.length > 0 && (!best || servedMs < best[1].servedMs)) best = entry
    }
    return best
  }
}
