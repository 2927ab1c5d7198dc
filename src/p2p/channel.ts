import type { Bytes } from '../primitives/bytes.ts'
import { type Deferred, deferred } from '../runtime/deferred.ts'
import { assert } from '../runtime/errors.ts'
import type { Offer } from './base-protocol.ts'
import type { Channel, Message, Peer, ProtocolSession } from './types.ts'

type Sender = Peer & Pick<Channel, 'send'>

/** Carries one subprotocol's messages: to `receive` during its handshake, and to its session afterwards. */
export class ProtocolChannel implements Channel {
  readonly peer: Sender
  readonly offer: Offer
  /** The code on the wire of its first message. */
  readonly offset: number
  session: ProtocolSession | undefined
  private receiver: Deferred<Message> | undefined
  private changed: Deferred<void> | undefined

  constructor(peer: Sender, offer: Offer, offset: number) {
    this.peer = peer
    this.offer = offer
    this.offset = offset
  }

  get version(): number {
    return this.offer.version
  }

  send(code: number, payload: Bytes): Promise<void> {
    assert(code >= 0 && code < this.offer.messageCount, 'a protocol sends only its own message codes')
    return this.peer.send(this.offset + code, payload)
  }

  async receive(): Promise<Message> {
    this.peer.signal.throwIfAborted()
    assert(!this.session && !this.receiver, 'a protocol receives one message at a time, and only while it opens')
    this.receiver = deferred()
    this.changed?.resolve()
    return this.receiver.promise
  }

  async open(): Promise<void> {
    this.session = await this.offer.protocol.open(this)
    this.changed?.resolve()
    if (this.peer.signal.aborted) this.session.closed?.()
  }

  deliver(message: Message): void | Promise<void> {
    return this.session ? this.session.message(message) : this.deliverWhileOpening(message)
  }

  close(): void {
    this.receiver?.reject(this.peer.signal.reason)
    this.changed?.resolve()
    this.session?.closed?.()
  }

  private async deliverWhileOpening(message: Message): Promise<void> {
    if (!this.receiver) {
      this.changed = deferred()
      await this.changed.promise
    }
    if (this.peer.signal.aborted) return
    if (this.session) return this.session.message(message)
    this.receiver?.resolve(message)
    this.receiver = undefined
  }
}
