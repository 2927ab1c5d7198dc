import { type Deferred, deferred } from '../../runtime/deferred.ts'
import { KeelsonError } from '../../runtime/errors.ts'
import { KiB } from '../../runtime/units.ts'
import { fromWireError, toWireError, type WireError } from '../../runtime/wire-error.ts'
import { Backlog } from './backlog.ts'
import { weighForProcess } from './plain-data.ts'

/** Small enough to decode in a millisecond or two, so that a chatty plugin never stalls the node. */
const MAX_BATCH_BYTES = 128 * KiB
/** Batches sent and not yet handled. The rest wait in the backlog, where they can be dropped. */
const BATCHES_IN_FLIGHT = 4

type Frame =
  | readonly [kind: 'tell', name: string, args: unknown[]]
  | readonly [kind: 'call', name: string, args: unknown[], id: number]
  | readonly [kind: 'cancel', id: number]
  | readonly [kind: 'result', id: number, value: unknown]
  | readonly [kind: 'error', id: number, error: WireError]

export interface Packet {
  /** How many of the other side's batches have been handled since the last packet. */
  readonly handled: number
  readonly frames: readonly Frame[]
}

/** What one end offers: notices, which have no reply, and calls, which get a signal before their arguments. */
export interface Api {
  readonly notices: Record<string, (...args: never[]) => void>
  readonly calls: Record<string, (signal: AbortSignal, ...args: never[]) => unknown>
}

type CallArgs<Call> = Call extends (signal: AbortSignal, ...args: infer Args) => unknown ? Args : never

export interface LinkOptions {
  readonly offers: Api
  send(packet: Packet): void
  onDrop(count: number): void
  /** A notice's handler threw, or a message could not be sent. */
  onError(error: unknown): void
}

/** Ordered, batched and flow-controlled messages between the node and one isolated plugin. */
export class Link<Remote extends Api> {
  private readonly options: LinkOptions
  private readonly outbox: Backlog<Frame>
  private readonly asked = new Map<number, Deferred<unknown>>()
  private readonly serving = new Map<number, AbortController>()
  private nextId = 0
  private inFlight = 0
  private handled = 0
  private flushDue = false
  private closedBy: Error | undefined

  constructor(options: LinkOptions) {
    this.options = options
    this.outbox = new Backlog(options.onDrop)
  }

  tell<Name extends keyof Remote['notices'] & string>(name: Name, ...args: Parameters<Remote['notices'][Name]>): void {
    this.enqueue(['tell', name, args], false)
  }

  /** Like `tell`, for what may be lost if the other side is too slow. */
  offer<Name extends keyof Remote['notices'] & string>(name: Name, ...args: Parameters<Remote['notices'][Name]>): void {
    this.enqueue(['tell', name, args], true)
  }

  /** Throws `BUSY` while too much that may not be lost is waiting to be sent. */
  refuseIfJammed(): void {
    if (this.outbox.isJammed) throw new KeelsonError('BUSY', 'the other process is not keeping up; try again later')
  }

  async call<Name extends keyof Remote['calls'] & string>(
    name: Name,
    signal: AbortSignal | undefined,
    ...args: CallArgs<Remote['calls'][Name]>
  ): Promise<unknown> {
    if (this.closedBy) throw this.closedBy
    signal?.throwIfAborted()
    this.refuseIfJammed()
    const id = this.nextId++
    const reply = deferred<unknown>()
    const cancel = (): void => {
      this.enqueue(['cancel', id], false)
      reply.reject(signal?.reason)
    }
    this.enqueue(['call', name, args, id], false)
    this.asked.set(id, reply)
    signal?.addEventListener('abort', cancel)
    try {
      return await reply.promise
    } finally {
      this.asked.delete(id)
      signal?.removeEventListener('abort', cancel)
    }
  }

  receive({ handled, frames }: Packet): void {
    if (this.closedBy) return
    this.inFlight -= handled
    if (frames.length > 0) this.handled++
    for (const frame of frames) {
      try {
        this.handle(frame)
      } catch (error) {
        this.options.onError(error)
      }
    }
    this.scheduleFlush()
  }

  close(reason: Error): void {
    this.closedBy ??= reason
    for (const reply of this.asked.values()) reply.reject(reason)
    for (const controller of this.serving.values()) controller.abort(reason)
  }

  private handle(frame: Frame): void {
    if (frame[0] === 'tell') this.options.offers.notices[frame[1]]?.(...(frame[2] as never[]))
    else if (frame[0] === 'call') void this.serve(frame[1], frame[2], frame[3])
    else if (frame[0] === 'cancel')
      this.serving.get(frame[1])?.abort(new KeelsonError('CANCELLED', 'the asker gave up'))
    else if (frame[0] === 'result') this.asked.get(frame[1])?.resolve(frame[2])
    else this.asked.get(frame[1])?.reject(fromWireError(frame[2]))
  }

  private async serve(name: string, args: unknown[], id: number): Promise<void> {
    const controller = new AbortController()
    this.serving.set(id, controller)
    try {
      this.enqueue(
        ['result', id, await this.options.offers.calls[name]?.(controller.signal, ...(args as never[]))],
        false,
      )
    } catch (error) {
      this.refuse(id, error)
    } finally {
      this.serving.delete(id)
    }
  }

  private refuse(id: number, error: unknown): void {
    try {
      this.enqueue(['error', id, toWireError(error)], false)
    } catch {
      this.enqueue(['error', id, { ...toWireError(error), code: undefined, data: undefined }], false)
    }
  }

  private enqueue(frame: Frame, droppable: boolean): void {
    if (this.closedBy) return
    this.outbox.push(frame, weighForProcess(frame), droppable)
    this.scheduleFlush()
  }

  private scheduleFlush(): void {
    if (this.flushDue) return
    this.flushDue = true
    setImmediate(() => this.flush())
  }

  /** Sends what the window allows now, without waiting for the end of this turn. */
  flush(): void {
    this.flushDue = false
    while (!this.closedBy) {
      const frames = this.inFlight < BATCHES_IN_FLIGHT ? this.takeBatch() : []
      // Acknowledgements ride with a batch, and go alone only when the other side may be running out of window.
      if (frames.length === 0 && this.handled < BATCHES_IN_FLIGHT / 2) return
      const packet = { handled: this.handled, frames }
      try {
        this.options.send(packet)
      } catch (error) {
        this.options.onError(error)
        return
      }
      this.handled = 0
      if (frames.length > 0) this.inFlight++
    }
  }

  private takeBatch(): Frame[] {
    const frames: Frame[] = []
    const stopAt = this.outbox.bytes - MAX_BATCH_BYTES
    while (this.outbox.length > 0 && this.outbox.bytes > stopAt) frames.push(this.outbox.shift() as Frame)
    return frames
  }
}
