// EthStats servers speak Primus over WebSocket: each event is `{ "emit": [name, payload] }`.
import { once } from 'node:events'
import { WebSocket } from 'ws'
import { type Clock, KeelsonError, withTimeout } from '../../plugin/index.ts'
import { abortable } from '../../runtime/abortable.ts'
import { Feed } from '../../runtime/feed.ts'
import { MiB, SECOND_MS } from '../../runtime/units.ts'

/** Twice geth's, for busy machines. */
const REPLY_TIMEOUT_MS = 10 * SECOND_MS
/** The server sends nothing larger than a list of block numbers. */
const MAX_MESSAGE_BYTES = MiB
/** With this much unsent, the server has stopped reading. */
const MAX_UNSENT_BYTES = 8 * MiB
const HEARTBEAT = 'primus::ping::'

export class Link {
  readonly events = new Feed<{ readonly name: unknown; readonly payload: unknown }>()
  /** Aborts, with the reason, when the connection has ended. */
  readonly signal: AbortSignal
  private readonly controller = new AbortController()
  private readonly socket: WebSocket
  private readonly clock: Clock

  constructor(url: string, clock: Clock) {
    this.clock = clock
    this.signal = this.controller.signal
    this.socket = new WebSocket(url, {
      origin: 'http://localhost',
      handshakeTimeout: REPLY_TIMEOUT_MS,
      maxPayload: MAX_MESSAGE_BYTES,
    })
    this.socket.on('error', (error) => this.close(error))
    this.socket.on('close', () => this.close(new KeelsonError('CLOSED', 'the server closed the connection')))
    this.socket.on('message', (data) => {
      try {
        this.receive(JSON.parse(String(data)))
      } catch (cause) {
        this.close(new KeelsonError('BAD_MESSAGE', 'the server sent a message that makes no sense', { cause }))
      }
    })
  }

  async opened(): Promise<void> {
    await abortable(once(this.socket, 'open'), this.signal)
  }

  emit(name: string, payload: object): void {
    this.send({ emit: [name, payload] })
  }

  /** Emits an event, and waits for the one that answers it. */
  async ask(name: string, payload: object, answer: string): Promise<void> {
    let unsubscribe = (): void => {}
    const answered = new Promise<void>((resolve) => {
      unsubscribe = this.events.subscribe((event) => event.name === answer && resolve())
    })
    this.emit(name, payload)
    const late = (): Error => new KeelsonError('TIMEOUT', `the server did not answer "${name}"`)
    await withTimeout(this.clock, REPLY_TIMEOUT_MS, abortable(answered, this.signal), late).finally(unsubscribe)
  }

  close(reason?: unknown): void {
    this.controller.abort(reason)
    this.socket.terminate()
  }

  private send(message: unknown): void {
    if (this.socket.bufferedAmount > MAX_UNSENT_BYTES)
      this.close(new KeelsonError('STALLED', 'the server is not reading'))
    else if (!this.signal.aborted) this.socket.send(JSON.stringify(message))
  }

  private receive(message: string | { emit?: unknown }): void {
    if (typeof message === 'string') {
      if (message.startsWith(HEARTBEAT)) this.send(message.replace('ping', 'pong'))
    } else if (Array.isArray(message.emit)) this.events.emit({ name: message.emit[0], payload: message.emit[1] })
  }
}
