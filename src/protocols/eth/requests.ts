import { faultOf } from '../../p2p/disconnect.ts'
import type { Channel } from '../../p2p/types.ts'
import type { Bytes } from '../../primitives/bytes.ts'
import { RlpReader, readList } from '../../primitives/rlp-decode.ts'
import { encodeRlp, type RlpValue } from '../../primitives/rlp-encode.ts'
import type { Clock } from '../../runtime/clock.ts'
import { KeelsonError } from '../../runtime/errors.ts'
import { SECOND_MS } from '../../runtime/units.ts'
import type { RequestOptions } from './types.ts'

/** Long enough for a 2 MiB reply over a 1 Mbit/s link. */
const DEFAULT_TIMEOUT_MS = 20 * SECOND_MS
/** Far more than any caller keeps in flight, so only a peer that never answers gets here. */
const MAX_UNANSWERED = 256

/** A request or a reply, with its ID taken off. */
export interface Exchange {
  readonly id: bigint | undefined
  readonly fields: RlpReader
}

/** Without an ID, the message is its one field. */
export function encodeExchange(id: bigint | undefined, fields: readonly RlpValue[]): Bytes {
  return encodeRlp(id === undefined ? (fields[0] ?? []) : [id, ...fields])
}

export function readExchange(hasId: boolean, payload: Bytes): Exchange {
  const fields = hasId ? readList(payload) : new RlpReader(payload)
  return { id: hasId ? fields.uint64() : undefined, fields }
}

type ReplyHandler = (fields: RlpReader) => void | Promise<void>

/** Matches replies to requests: by ID, or in versions that have none, by order. A reply's code follows its request's. */
export class Requests {
  private readonly unanswered = new Map<bigint, { replyCode: number; handle: ReplyHandler }>()
  private readonly channel: Channel
  private readonly hasIds: boolean
  private readonly clock: Clock
  private nextId = 1n

  constructor(channel: Channel, hasIds: boolean, clock: Clock) {
    this.channel = channel
    this.hasIds = hasIds
    this.clock = clock
  }

  /** Sends a request, and calls `handle` whenever its reply comes. */
  post(code: number, fields: readonly RlpValue[], handle: ReplyHandler): Promise<void> {
    if (this.unanswered.size >= MAX_UNANSWERED) this.channel.peer.disconnect('timeout')
    if (this.channel.peer.signal.aborted) return Promise.resolve()
    const id = this.nextId++
    this.unanswered.set(id, { replyCode: code + 1, handle })
    return this.channel.send(code, encodeExchange(this.hasIds ? id : undefined, fields))
  }

  /** If `read` finds a fault the peer is dropped, and so the call rejects with `PEER_LEFT`. */
  ask<T>(code: number, fields: readonly RlpValue[], read: (fields: RlpReader) => T, options: RequestOptions = {}) {
    const { timeoutMs = DEFAULT_TIMEOUT_MS } = options
    const signals = [this.channel.peer.signal, ...(options.signal ? [options.signal] : [])]
    return new Promise<T>((resolve, reject) => {
      for (const signal of signals) signal.throwIfAborted()
      const id = this.nextId
      let waiting = true
      const stopWaiting = (): void => {
        waiting = false
        timer.cancel()
        for (const signal of signals) signal.removeEventListener('abort', onAbort)
        // Without IDs the entry must stay to take the late reply, which would else be matched to the next request.
        if (this.hasIds) this.unanswered.delete(id)
      }
      const giveUp = (reason: unknown): void => {
        stopWaiting()
        reject(reason)
      }
      const onAbort = (): void => giveUp(signals.find(({ aborted }) => aborted)?.reason)
      const timer = this.clock.after(timeoutMs, () =>
        giveUp(new KeelsonError('TIMEOUT', `the peer did not answer within ${Math.round(timeoutMs)} ms`)),
      )
      for (const signal of signals) signal.addEventListener('abort', onAbort)
      void this.post(code, fields, (reply) => {
        if (!waiting) return
        try {
          const value = read(reply)
          reply.end()
          stopWaiting()
          resolve(value)
        } catch (error) {
          if (faultOf(error)) throw error
          giveUp(error)
        }
      })
    })
  }

  /** A reply that nobody waits for is dropped without being decoded. */
  answer(code: number, payload: Bytes): void | Promise<void> {
    const { id, fields } = readExchange(this.hasIds, payload)
    for (const [candidate, { replyCode, handle }] of this.unanswered) {
      if (replyCode !== code || (id !== undefined && id !== candidate)) continue
      this.unanswered.delete(candidate)
      return handle(fields)
    }
  }
}
