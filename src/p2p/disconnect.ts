import { KeelsonError } from '../runtime/errors.ts'

/** RLPx's reasons for a disconnect, with their codes on the wire. */
export const DISCONNECT_CODES = {
  requested: 0x00,
  'network error': 0x01,
  'breach of protocol': 0x02,
  'useless peer': 0x03,
  'too many peers': 0x04,
  'already connected': 0x05,
  'incompatible version': 0x06,
  'invalid identity': 0x07,
  quitting: 0x08,
  'unexpected identity': 0x09,
  'connected to self': 0x0a,
  timeout: 0x0b,
  'subprotocol error': 0x10,
} as const

export type DisconnectReason = keyof typeof DISCONNECT_CODES

/** `useless`: it cannot help, being on another chain or too slow. `misbehaved`: it broke a rule or lied. */
export type Penalty = 'useless' | 'misbehaved'

/** Thrown while handling a peer's message to blame that peer. No other error, but for bad RLP, counts against one. */
export class PeerFault extends KeelsonError {
  readonly penalty: Penalty

  constructor(penalty: Penalty, code: string, message: string) {
    super(code, message)
    this.penalty = penalty
  }
}
