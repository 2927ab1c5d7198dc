import type { Timer } from '../../runtime/clock.ts'
import type { Environment } from '../../runtime/environment.ts'
import { MiB, SECOND_MS } from '../../runtime/units.ts'
import type { ConnectionOptions, RpcConnection, RpcDispatcher } from '../types.ts'

/** Further requests wait their turn, and the socket is not read meanwhile. */
export const MAX_CALLS_IN_FLIGHT = 64
export const MAX_BYTES_IN_FLIGHT = 32 * MiB
/** No call starts while this much is unsent, so a client cannot ask faster than it reads. */
const PAUSE_AT_UNSENT_BYTES = 4 * MiB
/** Notifications cannot wait their turn, so a reader this far behind on them is dropped. */
export const MAX_UNSENT_NOTIFICATION_BYTES = 16 * MiB
/** geth's time limit for writing one message. */
export const WRITE_TIMEOUT_MS = 10 * SECOND_MS

/** A socket that carries whole messages. */
export interface Wire {
  /** `sent` is called when the system has taken the message. */
  send(text: string, sent: () => void): void
  pause(): void
  resume(): void
  destroy(): void
}

/** JSON-RPC on a lasting connection, with a bound on what it can make the node hold. */
export class Session {
  private readonly connection: RpcConnection
  private readonly wire: Wire
  private readonly env: Environment
  private readonly waiting: string[] = []
  private callsInFlight = 0
  private bytesInFlight = 0
  private unsentBytes = 0
  private unsentNotificationBytes = 0
  private lastProgressMs = 0
  private watchdog: Timer | undefined
  private paused = false
  private closed = false
  private onIdle: (() => void) | undefined

  constructor(dispatcher: RpcDispatcher, caller: Omit<ConnectionOptions, 'notify'>, wire: Wire, env: Environment) {
    this.wire = wire
    this.env = env
    this.connection = dispatcher.connect({ ...caller, notify: (message) => this.notify(JSON.stringify(message)) })
  }

  receive(request: string): void {
    this.waiting.push(request)
    this.advance()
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
    this.connection.close()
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
        if (response !== undefined) this.send(response)
        this.advance()
      })
    }
    const backedUp = this.waiting.length > 0
    if (backedUp && !this.paused) this.wire.pause()
    if (!backedUp && this.paused) this.wire.resume()
    this.paused = backedUp
    if (!backedUp && this.callsInFlight === 0) this.onIdle?.()
  }

  private notify(text: string): void {
    if (this.unsentNotificationBytes > MAX_UNSENT_NOTIFICATION_BYTES) {
      this.drop(`over ${MAX_UNSENT_NOTIFICATION_BYTES} bytes of notifications are unread`)
    }
    this.unsentNotificationBytes += text.length
    this.send(text, text.length)
  }

  private send(text: string, notificationBytes = 0): void {
    if (this.closed) return
    const { length } = text
    if (this.unsentBytes === 0) this.lastProgressMs = this.env.clock.monotonic()
    this.unsentBytes += length
    this.watchdog ??= this.env.clock.after(WRITE_TIMEOUT_MS, () => this.checkProgress())
    this.wire.send(text, () => {
      this.unsentBytes -= length
      this.unsentNotificationBytes -= notificationBytes
      this.lastProgressMs = this.env.clock.monotonic()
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
    this.env.log.warn('Dropped a slow RPC client', { reason })
    this.close()
    this.wire.destroy()
  }
}
