import { type Bytes, EMPTY_BYTES } from '../primitives/bytes.ts'
import type { Rules } from '../primitives/rules.ts'
import type { TransactionContext } from './context.ts'
import type { Checkpoint, JournaledState } from './journaled-state.ts'
import type { LiveAccount, LiveCode } from './live-account.ts'
import type { Machine, Span } from './machine.ts'
import type { Halt, Message } from './message.ts'
import { precompilesAt } from './precompiles/index.ts'
import type { Word } from './word.ts'

/** How a frame stopped running: it succeeded, it failed, or it waits for a call of its own. */
export type Pause = 'RETURNED' | Halt | Message

/** An opcode that runs outside WebAssembly. Its fixed gas is paid and its stack checked. Undefined carries on. */
export type Instruction = (frame: Frame) => Pause | undefined

const WARM_ACCESS_GAS = 100
export const COLD_ACCOUNT_GAS = 2600
const NO_SPAN: Span = { start: 0, length: 0 }

/** The host's side of a running call. Its gas, stack and memory are in the machine. */
export class Frame {
  readonly machine: Machine
  readonly context: TransactionContext
  readonly state: JournaledState
  readonly rules: Rules
  readonly message: Message
  readonly account: LiveAccount
  /** Undefined for initcode. */
  readonly code: LiveCode | undefined
  readonly checkpoint: Checkpoint
  /** One for the outermost frame. */
  readonly depth: number
  /** What the last call made by this frame returned. */
  returnData: Bytes = EMPTY_BYTES
  /** Where the output of the call in progress goes. */
  returnTo: Span = NO_SPAN
  /** What this frame gave to RETURN or REVERT. */
  output: Bytes = EMPTY_BYTES

  constructor(
    machine: Machine,
    context: TransactionContext,
    call: { message: Message; code: LiveCode | undefined; checkpoint: Checkpoint; depth: number },
  ) {
    this.machine = machine
    this.context = context
    this.state = context.block.state
    this.rules = context.block.rules
    this.message = call.message
    this.account = this.state.account(call.message.self)
    this.code = call.code
    this.checkpoint = call.checkpoint
    this.depth = call.depth
  }

  /** EIP-2929: warms the address, and returns the whole price of accessing it. */
  accessGas(address: Word): number {
    return this.warm(address) ? COLD_ACCOUNT_GAS : WARM_ACCESS_GAS
  }

  /** The same for an opcode whose fixed gas already covers a warm access. */
  coldSurcharge(address: Word): number {
    return this.accessGas(address) - WARM_ACCESS_GAS
  }

  /** Returns whether the address was cold, which none is before Berlin. Moving a precompile does not move its warmth. */
  warm(address: Word): boolean {
    return this.rules.accessLists && this.state.warmAccount(address) && !precompilesAt(this.rules).has(address)
  }
}
