import type { Bytes } from '../primitives/bytes.ts'
import type { Span } from './machine.ts'
import type { Word } from './word.ts'

export type CallKind = 'CALL' | 'CALLCODE' | 'DELEGATECALL' | 'STATICCALL' | 'CREATE' | 'CREATE2'

/** Why a call failed. The first four leave the caller the unused gas, and the rest use it all. */
export type Halt =
  | 'REVERTED'
  | 'CALL_TOO_DEEP'
  | 'INSUFFICIENT_BALANCE'
  | 'NONCE_OVERFLOW'
  | 'OUT_OF_GAS'
  | 'STACK_UNDERFLOW'
  | 'STACK_OVERFLOW'
  | 'INVALID_JUMP'
  | 'INVALID_OPCODE'
  | 'WRITE_PROTECTION'
  | 'RETURN_DATA_OUT_OF_BOUNDS'
  | 'ADDRESS_COLLISION'
  | 'INITCODE_TOO_LARGE'
  | 'CODE_TOO_LARGE'
  | 'RESERVED_CODE_PREFIX'
  | 'CODE_DEPOSIT_OUT_OF_GAS'
  | 'PRECOMPILE_FAILED'

/** A call or creation, about to start. */
export interface Message {
  readonly kind: CallKind
  /** The account that makes it. Only its address is needed, unless it sends value or creates. */
  readonly from: Word
  /** The account whose code is called, or that is to be created. */
  readonly to: Word
  /** What CALLER gives: `from`, but for DELEGATECALL. */
  readonly caller: Word
  /** The account that the code acts as: `to`, but for CALLCODE and DELEGATECALL. */
  readonly self: Word
  readonly value: bigint
  readonly gas: bigint
  /** Call data, or initcode. */
  readonly input: Span
  readonly isStatic: boolean
}

export interface MessageResult {
  /** Undefined on success. */
  readonly halt: Halt | undefined
  readonly gasLeft: bigint
  /** What was returned or given to REVERT. For a creation that succeeded, the new code. */
  readonly output: Bytes
}

export function isCreation({ kind }: Pick<Message, 'kind'>): boolean {
  return kind === 'CREATE' || kind === 'CREATE2'
}
