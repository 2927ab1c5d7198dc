import { type Bytes, EMPTY_BYTES } from '../primitives/bytes.ts'
import type { Rules } from '../primitives/rules.ts'
import { checkpoint as passCheckpoint } from '../runtime/checkpoint.ts'
import type { TransactionContext } from './context.ts'
import { Frame } from './frame.ts'
import { type InstructionTable, instructionsAt, runFrame } from './interpreter.ts'
import type { Checkpoint, JournaledState } from './journaled-state.ts'
import type { LiveCode } from './live-account.ts'
import { Machine } from './machine.ts'
import { type Halt, isCreation, type Message, type MessageResult } from './message.ts'
import type { Precompile } from './precompiles/precompile.ts'
import { addressOfWord, type Word, wordOfBigInt, ZERO_WORD } from './word.ts'

const MAX_DEPTH = 1024
/** EIP-2681. */
export const MAX_NONCE = 2n ** 64n - 1n
const CODE_DEPOSIT_BYTE_GAS = 200
/** EIP-3541. */
const RESERVED_PREFIX = 0xef
const TRUE_WORD = wordOfBigInt(1n)

export interface OutermostMessage {
  readonly kind: 'CALL' | 'CREATE'
  readonly from: Word
  readonly to: Word
  readonly value: bigint
  /** Below 2^63. */
  readonly gas: bigint
  readonly data: Bytes
}

/** Kept between messages for its analysed code. A message started from inside a tracer's hook gets another. */
let idleMachine: Machine | undefined

/**
 * Runs a message and all that it calls. Errors from the state reader or the tracer pass through, after which the
 * context's state is half changed and must be dropped.
 */
export function executeMessage(
  context: TransactionContext,
  { kind, from, to, value, gas, data }: OutermostMessage,
): MessageResult {
  const machine = idleMachine ?? new Machine()
  idleMachine = undefined
  const stack = new CallStack(machine, context)
  try {
    return stack.run({
      kind,
      from,
      to,
      caller: from,
      self: to,
      value,
      gas,
      input: machine.placeInput(data),
      isStatic: false,
    })
  } finally {
    if (machine.isWorthKeeping) idleMachine = machine
  }
}

const succeeded = (gasLeft: bigint, output = EMPTY_BYTES): MessageResult => ({ halt: undefined, gasLeft, output })
const failed = (halt: Halt, gasLeft = 0n): MessageResult => ({ halt, gasLeft, output: EMPTY_BYTES })

/** The open frames, in a list of their own so that deep calls do not use JavaScript's stack. */
class CallStack {
  private readonly frames: Frame[] = []
  private readonly machine: Machine
  private readonly context: TransactionContext
  private readonly state: JournaledState
  private readonly rules: Rules
  private readonly instructions: InstructionTable

  constructor(machine: Machine, context: TransactionContext) {
    this.machine = machine
    this.context = context
    this.state = context.block.state
    this.rules = context.block.rules
    this.instructions = instructionsAt(this.rules)
    machine.configure(this.rules, this.instructions)
  }

  run(outermost: Message): MessageResult {
    let message = outermost
    let result = this.enter(message)
    for (;;) {
      if (result) this.traceExit(message, result)
      const frame = this.frames.at(-1)
      if (!frame) return result as MessageResult
      if (result) this.resume(frame, message, result)
      const pause = runFrame(frame, this.instructions)
      message = typeof pause === 'string' ? frame.message : pause
      result = typeof pause === 'string' ? this.leave(frame, pause) : this.enter(pause)
    }
  }

  /** Opens a frame for the message, or gives its result if there is no code to run. */
  private enter(message: Message): MessageResult | undefined {
    this.traceEnter(message)
    if (this.frames.length > MAX_DEPTH) return failed('CALL_TOO_DEEP', message.gas)
    const spends = message.value !== 0n && message.kind !== 'DELEGATECALL'
    if (spends && this.state.account(message.from).balance < message.value) {
      return failed('INSUFFICIENT_BALANCE', message.gas)
    }
    return isCreation(message) ? this.enterCreation(message) : this.enterCall(message)
  }

  private enterCall(message: Message): MessageResult | undefined {
    const { state } = this
    const checkpoint = state.checkpoint()
    if (message.kind === 'CALL' || message.kind === 'STATICCALL') this.moveValue(message)
    const precompile = this.context.block.precompiles.get(message.to)
    if (precompile) return this.settle(checkpoint, this.runPrecompile(precompile, message))

    let { code } = state.account(message.to)
    if (this.rules.delegation && code.delegate !== undefined) code = state.account(code.delegate).code
    if (code.isEmpty) return succeeded(message.gas)
    this.machine.openContract(this.freeSpace(message), code, message.input, message.gas)
    this.pushFrame(message, code, checkpoint)
    return undefined
  }

  private enterCreation(message: Message): MessageResult | undefined {
    const { state } = this
    const creator = state.account(message.from)
    if (creator.nonce === MAX_NONCE) return failed('NONCE_OVERFLOW', message.gas)
    state.incrementNonce(creator)
    state.warmAccount(message.to)
    const contract = state.account(message.to)
    if (contract.isOccupied) return failed('ADDRESS_COLLISION')

    const checkpoint = state.checkpoint()
    state.markCreated(contract)
    if (this.rules.clearsEmptyAccounts) state.incrementNonce(contract)
    this.moveValue(message)
    if (message.input.length === 0) return succeeded(message.gas)
    this.machine.openInitcode(this.freeSpace(message), message.input, message.gas)
    this.pushFrame(message, undefined, checkpoint)
    return undefined
  }

  /** Sending nothing touches the recipient and does not read the sender, who may be the system address. */
  private moveValue({ from, to, value }: Message): void {
    if (value !== 0n) this.state.addBalance(this.state.account(from), -value)
    this.state.addBalance(this.state.account(to), value)
  }

  private freeSpace({ input }: Message): number {
    return this.frames.length === 0 ? input.start + input.length : this.machine.freeSpace()
  }

  private pushFrame(message: Message, code: LiveCode | undefined, checkpoint: Checkpoint): void {
    this.frames.push(
      new Frame(this.machine, this.context, { message, code, checkpoint, depth: this.frames.length + 1 }),
    )
  }

  private runPrecompile(precompile: Precompile, message: Message): MessageResult {
    const input = this.machine.view(message.input)
    const price = precompile.gas(input)
    if (price > message.gas) return failed('OUT_OF_GAS')
    passCheckpoint(Number(price))
    const output = precompile.run(input)
    return output ? succeeded(message.gas - BigInt(price), output) : failed('PRECOMPILE_FAILED')
  }

  private leave(frame: Frame, outcome: 'RETURNED' | Halt): MessageResult {
    const gasLeft = this.machine.close()
    this.frames.pop()
    return this.settle(frame.checkpoint, this.resultOf(frame, outcome, gasLeft))
  }

  private resultOf(frame: Frame, outcome: 'RETURNED' | Halt, gasLeft: bigint): MessageResult {
    if (outcome === 'REVERTED') return { halt: outcome, gasLeft, output: frame.output }
    if (outcome !== 'RETURNED') return failed(outcome)
    return isCreation(frame.message) ? this.depositCode(frame, gasLeft) : succeeded(gasLeft, frame.output)
  }

  private depositCode({ account, output: code }: Frame, gasLeft: bigint): MessageResult {
    if (code.length > this.rules.maxCodeBytes) return failed('CODE_TOO_LARGE')
    if (this.rules.reservedCodePrefix && code[0] === RESERVED_PREFIX) return failed('RESERVED_CODE_PREFIX')
    const price = BigInt(CODE_DEPOSIT_BYTE_GAS * code.length)
    if (price > gasLeft) return this.rules.strictCodeDeposit ? failed('CODE_DEPOSIT_OUT_OF_GAS') : succeeded(gasLeft)
    this.state.setCode(account, code)
    return succeeded(gasLeft - price, code)
  }

  private settle(checkpoint: Checkpoint, result: MessageResult): MessageResult {
    if (result.halt) this.state.revert(checkpoint)
    return result
  }

  /** Gives a frame the result of the call or creation that it was waiting for. */
  private resume(frame: Frame, child: Message, { halt, gasLeft, output }: MessageResult): void {
    const { machine } = this
    if (isCreation(child)) {
      frame.returnData = halt ? output : EMPTY_BYTES
      machine.pushWord(halt ? ZERO_WORD : child.to)
    } else {
      frame.returnData = output
      const length = Math.min(frame.returnTo.length, output.length)
      if (length > 0) machine.write({ start: frame.returnTo.start, length }, output, 0)
      machine.pushWord(halt ? ZERO_WORD : TRUE_WORD)
    }
    machine.resume(frame.code, frame.returnData.length, gasLeft)
  }

  private traceEnter({ kind, from, to, value, gas, input }: Message): void {
    this.context.tracer?.enter?.({
      kind,
      depth: this.frames.length,
      from: addressOfWord(from),
      to: addressOfWord(to),
      value,
      gas,
      input: this.machine.copy(input),
    })
  }

  private traceExit(message: Message, { halt, gasLeft, output }: MessageResult): void {
    this.context.tracer?.exit?.({ depth: this.frames.length, gasUsed: message.gas - gasLeft, output, halt })
  }
}
