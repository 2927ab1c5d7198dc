import type { Timer } from '../../runtime/clock.ts'
import type { Environment } from '../../runtime/environment.ts'
import { MiB, SECOND_MS } from '../../runtime/units.ts'
import type { ConnectionOptions, RpcConnection, RpcDispatcher } from '../types.ts'
import { REQUEST_TIMEOUT_MS } from './http-server.ts'

/** Further requests wait their turn, and the socket is not read meanwhile. */
export const MAX_CALLS_IN_FLIGHT = 64
export const MAX_BYTES_IN_FLIGHT = 32 * MiB
/** No call starts while this much is unsent, so a client cannot ask faster than it reads. */
const PAUSE_AT_UNSENT_BYTES = 4 * MiB
/** A plugin's notifications cannot wait their turn, so a reader this far behind on them is dropped. */
export const MAX_UNSENT_NOTIFICATION_BYTES = 16 * MiB
/** geth's time limit for writing one message. */
export const WRITE_TIMEOUT_MS = 10 * SECOND_MS

/** A socket that carries whole messages. */
export interface Wire {
  /** `sent` is called when the system has taken the messages, or never will. */
  send(texts: readonly string[], sent: () => void): void
  pause(): void
  resume(): void
  destroy(): void
}

/** JSON-RPC on a lasting connection, with a bound on what it can make the node hold. */
export class Session {
  private readonly connection: RpcConnection
  private readonly wire: Wire
  private readonly env: Environment
  private readonly isAuthenticated: boolean
  private readonly waiting: string[] = []
  private callsInFlight = 0
  private bytesInFlight = 0
  private unsentBytes = 0
  private unsentNotificationBytes = 0
  private lastProgressMs = 0
  private watchdog: Timer | undefined
  /** A request that has begun to arrive. */
  private partial: { bytes: number; readonly sinceMs: number; timer: Timer } | undefined
  private paused = false
  private closed = false
  private onIdle: (() => void) | undefined

  constructor(dispatcher: RpcDispatcher, caller: ConnectionOptions, wire: Wire, env: Environment) {
    this.wire = wire
    this.env = env
    this.isAuthenticated = caller.authenticated
    this.connection = dispatcher.connect({
      ...caller,
      notify: (message) => this.notify(JSON.stringify(message)),
      send: (texts) => new Promise((sent) => this.send(texts, sent)),
      drop: (reason) => this.drop(reason),
    })
  }

  receive(request: string): void {
    this.endPartial()
    this.connection.holding?.add(request.length)
    this.waiting.push(request)
    this.advance()
  }

  /** Says how much has come of a request that is not whole yet. */
  receivePart(bytes: number): void {
    if (bytes === 0 || this.closed) return void this.endPartial()
    this.partial ??= { bytes: 0, sinceMs: this.env.clock.monotonic(), timer: this.timeRequest() }
    const { holding } = this.connection
    const growth = bytes - this.partial.bytes
    this.partial.bytes = bytes
    this.noteStall()
    // It may be a consensus client's payload.
    if (this.isAuthenticated) holding?.add(growth)
    else if (holding?.take(growth) === false) this.drop('the node has no room for its request')
  }

  /** For a client that has finished sending and still waits for its replies. */
  whenIdle(callback: () => void): void {
    this.onIdle = callback
    this.advance()
  }

  close(): void {
    this.closed = true
    this.waiting.length = 0
    this.watchdog?.cancel()
    this.endPartial()
    this.connection.close()
  }

  private timeRequest(): Timer {
    return this.env.clock.after(REQUEST_TIMEOUT_MS, () => {
      if (this.paused && this.partial) this.partial.timer = this.timeRequest()
      else this.drop(`it took over ${REQUEST_TIMEOUT_MS / SECOND_MS} s to send a request`)
    })
  }

  private endPartial(): void {
    if (!this.partial) return
    this.partial.timer.cancel()
    this.connection.holding?.release(this.partial.bytes)
    this.partial = undefined
    this.noteStall()
  }

  private noteStall(): void {
    const { holding } = this.connection
    const sendingSinceMs = this.paused ? undefined : this.partial?.sinceMs
    if (holding) holding.stalledSinceMs = this.unsentBytes > 0 ? this.lastProgressMs : sendingSinceMs
  }

  private hasRoom(): boolean {
    const isBusy = this.callsInFlight >= MAX_CALLS_IN_FLIGHT || this.bytesInFlight >= MAX_BYTES_IN_FLIGHT
    return !isBusy && this.unsentBytes < PAUSE_AT_UNSENT_BYTES
  }

  private advance(): void {
    if (this.closed) return
    while (this.hasRoom()) {
      const request = this.waiting.shift()
      if (request === undefined) break
      const { length } = request
      this.callsInFlight++
      this.bytesInFlight += length
      void this.connection.handle(request, (response) => {
        this.callsInFlight--
        this.bytesInFlight -= length
        this.connection.holding?.release(length)
        if (response !== undefined) this.send([response])
        this.advance()
      })
    }
    const backedUp = this.waiting.length > 0
    if (backedUp && !this.paused) this.wire.pause()
    if (!backedUp && this.paused) {
      this.wire.resume()
      // The wait was ours, so the request's time starts again.
      const bytes = this.partial?.bytes ?? 0
      this.endPartial()
      this.receivePart(bytes)
    }
    this.paused = backedUp
    this.noteStall()
    if (!backedUp && this.callsInFlight === 0) this.onIdle?.()
  }

  private notify(text: string): void {
    if (this.unsentNotificationBytes > MAX_UNSENT_NOTIFICATION_BYTES) {
      this.drop(`over ${MAX_UNSENT_NOTIFICATION_BYTES} bytes of notifications are unread`)
    } else if (this.connection.holding?.take(0) === false) this.drop('the node has no room for its notifications')
    this.unsentNotificationBytes += text.length
    this.send([text], () => (this.unsentNotificationBytes -= text.length))
  }

  private send(texts: readonly string[], sent?: () => void): void {
    if (this.closed) return void sent?.()
    const bytes = texts.reduce((sum, { length }) => sum + length, 0)
    if (this.unsentBytes === 0) this.lastProgressMs = this.env.clock.monotonic()
    this.unsentBytes += bytes
    this.connection.holding?.add(bytes)
    this.noteStall()
    this.watchdog ??= this.env.clock.after(WRITE_TIMEOUT_MS, () => this.checkProgress())
    this.wire.send(texts, () => {
      this.unsentBytes -= bytes
      this.connection.holding?.release(bytes)
      this.lastProgressMs = this.env.clock.monotonic()
      sent?.()
      this.advance()
    })
  }

  private checkProgress(): void {
    this.watchdog = undefined
    if (this.unsentBytes === 0) return
    const leftMs = this.lastProgressMs + WRITE_TIMEOUT_MS - this.env.clock.monotonic()
    if (leftMs > 0) this.watchdog = this.env.clock.after(leftMs, () => this.checkProgress())
    else this.drop(`it read nothing for ${WRITE_TIMEOUT_MS / SECOND_MS} s`)
  }

  private drop(reason: string): void {
    if (this.closed) return
    this.env.log.warn('Dropped a slow RPC client', { reason })
    this.close()
    this.wire.destroy()
  }
}
