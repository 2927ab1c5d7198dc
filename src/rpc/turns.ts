import { type Clock, systemClock } from '../runtime/clock.ts'
import { type Client, FairQueue, type Queued, type UsualTime } from '../runtime/fair-queue.ts'
import { SECOND_MS } from '../runtime/units.ts'

/** Sealing a block takes some tens of rounds of the event loop, and callers may add this much to each. */
const SLICE_MS = 4
/** A call cannot be cut short, so after a round this long the thread is left to the node for as long again. */
const LONG_ROUND_MS = 20
const MAX_REST_MS = 250
/** Node accepts one connection in a round, so a crowd must leave some rounds empty, or a newcomer would wait for many. */
const CROWD_TURNS = 32
const CROWD_REST_MS = 2
/** A call that has waited this long is more than the node can do. */
export const MAX_TURN_WAIT_MS = 3 * SECOND_MS
const SWEEP_MS = 250

interface Turn extends Queued {
  readonly mayBeRefused: boolean
  readonly begin: (isGranted: boolean) => void
}

const isLate = ({ mayBeRefused, queuedMs }: Turn, nowMs: number): boolean =>
  mayBeRefused && nowMs - queuedMs >= MAX_TURN_WAIT_MS

function processorMs(): number {
  const { user, system } = process.cpuUsage()
  return (user + system) / 1000
}

/**
 * Shares out the main thread among callers, a little in each round of the event loop, so that the node's own work is
 * never far from its next step. A turn lasts until its holder waits for anything but a settled promise.
 */
export class Turns {
  private readonly queue = new FairQueue<Turn>()
  private readonly clock: Clock
  private current: { readonly client: Client; usual?: UsualTime } | undefined
  /** In this round. Undefined until it has had a turn. */
  private usedMs: number | undefined
  private late: Turn[] = []
  private hasJustRefused = false
  private nextSweepMs = 0

  /** The clock is the real one even in a simulation, where no other moves while the thread works. */
  constructor(clock: Clock = systemClock) {
    this.clock = clock
  }

  /** For work that is never refused. */
  async wait(client: Client): Promise<void> {
    await this.enqueue(client, undefined, false)
  }

  /** False if the turn did not come in time. */
  ask(client: Client, usual: Queued['usual']): Promise<boolean> {
    return this.enqueue(client, usual, true)
  }

  isHeldBy(client: Client): boolean {
    return this.current?.client === client
  }

  /** Says what kind of work the turn in progress is spent on. */
  spendOn(usual: UsualTime): void {
    if (this.current) this.current.usual = usual
  }

  private enqueue(client: Client, usual: Queued['usual'], mayBeRefused: boolean): Promise<boolean> {
    return new Promise((begin) => {
      this.queue.push({ client, usual, mayBeRefused, begin, queuedMs: this.clock.monotonic() })
      this.serve()
    })
  }

  private serve(): void {
    if (this.current || this.queue.size === 0 || (this.usedMs ?? 0) >= SLICE_MS) return
    if (this.usedMs === undefined) setImmediate(() => this.endRound())
    this.usedMs ??= 0
    const startMs = this.clock.monotonic()
    // It costs a system call, and a wrong charge matters only in a crowd.
    const startCpuMs = this.queue.size >= CROWD_TURNS ? processorMs() : undefined
    const overdue = this.hasJustRefused ? undefined : this.overdue(startMs)
    this.hasJustRefused = overdue !== undefined
    const turn = overdue ?? (this.queue.take(startMs) as Turn)
    this.current = { client: turn.client }
    turn.begin(!isLate(turn, startMs))
    // A tick that a microtask asks for comes when no microtask is left.
    queueMicrotask(() => process.nextTick(() => this.endTurn(turn.client, startMs, startCpuMs)))
  }

  /** Late turns that would never come to the front. Refusing takes time too, so these have every other turn at most. */
  private overdue(nowMs: number): Turn | undefined {
    if (nowMs >= this.nextSweepMs) {
      this.nextSweepMs = nowMs + SWEEP_MS
      this.late = this.queue.inOrder(nowMs).filter((turn) => isLate(turn, nowMs))
    }
    for (let turn = this.late.pop(); turn; turn = this.late.pop()) if (this.queue.delete(turn)) return turn
    return undefined
  }

  private endTurn(client: Client, startMs: number, startCpuMs: number | undefined): void {
    const nowMs = this.clock.monotonic()
    this.usedMs = (this.usedMs ?? 0) + nowMs - startMs
    // Time that the system gave to other processes is not the client's doing.
    const ownMs = Math.min(
      nowMs - startMs,
      startCpuMs === undefined ? Number.POSITIVE_INFINITY : processorMs() - startCpuMs,
    )
    this.queue.charge(client, ownMs, nowMs)
    this.current?.usual?.note(ownMs)
    this.current = undefined
    this.serve()
  }

  private endRound(): void {
    const startRound = (): void => {
      this.usedMs = undefined
      this.serve()
    }
    const { usedMs = 0 } = this
    if (usedMs >= LONG_ROUND_MS) this.clock.after(Math.min(usedMs, MAX_REST_MS), startRound)
    else if (this.queue.size >= CROWD_TURNS) this.clock.after(Math.max(CROWD_REST_MS, usedMs / 2), startRound)
    else startRound()
  }
}
