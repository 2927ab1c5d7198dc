import { DecodeError } from '../primitives/rlp-decode.ts'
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

/** The fault that an error from handling a peer's message shows, if it is the peer's. */
export function faultOf(error: unknown): PeerFault | undefined {
  if (error instanceof PeerFault) return error
  if (!(error instanceof DecodeError)) return undefined
  return new PeerFault('misbehaved', error.code, `it sent a malformed message: ${error.message}`)
}

export function connectionClosed(): KeelsonError {
  return new KeelsonError('CONNECTION_CLOSED', 'it closed the connection')
}

/** We turn a node away, and tell it why. */
export class Rejection extends KeelsonError<DisconnectReason> {
  constructor(reason: DisconnectReason, message = `we disconnected: ${reason}`) {
    super(reason, message)
  }
}
