import { connectionClosed } from '../p2p/disconnect.ts'
import type { Connection, Endpoint, Message } from '../p2p/types.ts'
import { type Bytes, EMPTY_BYTES } from '../primitives/bytes.ts'
import { publicKeyOf } from '../primitives/secp256k1.ts'
import { type Deferred, deferred } from '../runtime/deferred.ts'

/** RLPx's header, MACs and average padding. */
export const FRAME_OVERHEAD_BYTES = 56
const KEY_CODE = -1
const END: Message = { code: -2, payload: EMPTY_BYTES }

const wireBytes = (message: Message): number => message.payload.length + FRAME_OVERHEAD_BYTES

/** How the bytes of one direction travel. */
export interface Route {
  /** Bytes in transit or unread before the sender is held back. */
  readonly windowBytes: number
  isOpen(): boolean
  isRead(): boolean
  /** Calls back once the bytes have crossed. */
  carry(bytes: number, arrive: () => void): void
}

/** One direction of a connection: ordered, lossless and with a window, as TCP is. */
export class SimulatedLink {
  sentBytes = 0
  arrivedBytes = 0
  private readonly route: Route
  private readonly unsent: { message: Message; taken: () => void }[] = []
  private readonly inTransit: Message[] = []
  private readonly unread: Message[] = []
  private windowUsed = 0
  private reader: Deferred<Message> | undefined
  private ended = false
  private abandoned = false

  constructor(route: Route) {
    this.route = route
  }

  get isFinished(): boolean {
    return this.ended && this.unsent.length === 0
  }

  send(message: Message): Promise<void> {
    if (this.ended) return Promise.resolve()
    return new Promise((taken) => {
      this.unsent.push({ message, taken })
      this.pump()
    })
  }

  receive(): Promise<Message> {
    const reader = deferred<Message>()
    this.reader = reader
    this.pump()
    return reader.promise
  }

  /** The sender has closed. What has not left yet is lost. */
  end(): void {
    for (const { taken } of this.unsent.splice(0)) taken()
    void this.send(END)
    this.ended = true
  }

  /** The receiver has closed. */
  abandon(): void {
    this.abandoned = true
    this.pump()
  }

  /** Moves whatever can move now. */
  pump(): void {
    this.handOver()
    while (this.route.isOpen()) {
      const next = this.unsent[0]
      if (!next || (this.windowUsed >= this.route.windowBytes && next.message !== END)) return
      this.unsent.shift()
      this.windowUsed += wireBytes(next.message)
      this.sentBytes += wireBytes(next.message)
      this.inTransit.push(next.message)
      this.route.carry(wireBytes(next.message), () => this.arrive())
      next.taken()
    }
  }

  private arrive(): void {
    const message = this.inTransit.shift() as Message
    this.arrivedBytes += wireBytes(message)
    if (!this.abandoned) this.unread.push(message)
    this.pump()
  }

  private handOver(): void {
    const [message] = this.unread
    if (!this.reader) return
    if (this.abandoned || message === END) this.reader.reject(connectionClosed())
    else if (!message || !this.route.isRead()) return
    else {
      this.unread.shift()
      this.windowUsed -= wireBytes(message)
      this.reader.resolve(message)
    }
    this.reader = undefined
  }
}

/** One end of a pair of links. Keys are exchanged in the clear, in one round trip, and nothing is compressed. */
export function simulatedConnection(
  local: Endpoint,
  remote: Endpoint,
  outgoing: SimulatedLink,
  incoming: SimulatedLink,
  onClose: () => void,
): Connection {
  const send = (code: number, payload: Bytes): Promise<void> => outgoing.send({ code, payload })
  return {
    local,
    remote,
    async authenticate(ourKey, theirKey) {
      if (theirKey) void send(KEY_CODE, publicKeyOf(ourKey))
      const { payload: remoteKey } = await incoming.receive()
      if (!theirKey) void send(KEY_CODE, publicKeyOf(ourKey))
      // A real node cannot read a handshake that is meant for another key, and hangs up.
      else if (!theirKey.equals(remoteKey)) throw connectionClosed()
      return {
        remoteKey,
        get traffic() {
          return { sent: outgoing.sentBytes, received: incoming.arrivedBytes }
        },
        send,
        receive: () => incoming.receive(),
        compress() {},
      }
    },
    close() {
      if (!outgoing.isFinished) outgoing.end()
      incoming.abandon()
      onClose()
    },
  }
}
