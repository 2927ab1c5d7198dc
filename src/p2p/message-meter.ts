import type { Counter, Labels, Metrics } from '../runtime/metrics.ts'
import { BaseCode } from './base-protocol.ts'
import type { ProtocolChannel } from './channel.ts'

type Direction = 'sent' | 'received'

const LABELS = ['protocol', 'message', 'direction']

const nameOf = (code: number, codes: Readonly<Record<string, number>> = {}): string =>
  Object.keys(codes).find((name) => codes[name] === code) ?? `code${code}`

/** Counts one connection's traffic by message. */
export class MessageMeter {
  private readonly messages: Counter
  private readonly bytes: Counter
  private readonly channels: readonly ProtocolChannel[]
  private readonly known: Record<Direction, Labels[]> = { sent: [], received: [] }

  constructor(metrics: Metrics, channels: readonly ProtocolChannel[]) {
    this.channels = channels
    this.messages = metrics.counter({ name: 'p2p_messages_total', help: 'Messages to and from peers', labels: LABELS })
    this.bytes = metrics.counter({
      name: 'p2p_message_bytes_total',
      help: 'Size of the messages to and from peers, uncompressed',
      labels: LABELS,
    })
  }

  count(direction: Direction, code: number, bytes: number): void {
    const labels = this.known[direction][code] ?? this.learn(direction, code)
    if (!labels) return
    this.messages.add(1, labels)
    this.bytes.add(bytes, labels)
  }

  /** Undefined for a code past the last protocol's, or a peer could make up labels without end. */
  private learn(direction: Direction, code: number): Labels | undefined {
    const channel = this.channels.findLast(({ offset }) => offset <= code)
    if (channel && code >= channel.offset + channel.offer.messageCount) return undefined
    if (!channel && code > BaseCode.pong) return undefined
    const message = channel ? nameOf(code - channel.offset, channel.offer.protocol.codes) : nameOf(code, BaseCode)
    const labels = { protocol: channel?.offer.name ?? 'p2p', message, direction }
    this.known[direction][code] = labels
    return labels
  }
}
