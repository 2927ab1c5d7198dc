// Runs one frame: WebAssembly does what it can, and hands back the opcodes that need state or context.
import type { Rules } from '../primitives/rules.ts'
import { checkpoint } from '../runtime/checkpoint.ts'
import type { Frame, Instruction, Pause } from './frame.ts'
import { CALL_INSTRUCTIONS } from './instructions/calls.ts'
import { ENVIRONMENT_INSTRUCTIONS } from './instructions/environment.ts'
import { STORAGE_INSTRUCTIONS } from './instructions/storage.ts'
import { type Halt, isCreation } from './message.ts'
import { fixedGas, opcodeAt } from './opcodes.ts'
import type { Tracer } from './tracer.ts'

/** By opcode. Undefined where WebAssembly runs it. */
export type InstructionTable = readonly (Instruction | undefined)[]

const invalid: Instruction = () => 'INVALID_OPCODE'

const HOST_INSTRUCTIONS: Record<string, Instruction> = {
  ...ENVIRONMENT_INSTRUCTIONS,
  ...STORAGE_INSTRUCTIONS,
  ...CALL_INSTRUCTIONS,
  INVALID: invalid,
}

/** The interpreter's statuses from -1 downward, as assembly/evm/interpreter.ts lists them. */
const STATUSES: readonly (Halt | undefined)[] = [
  undefined,
  'OUT_OF_GAS',
  'STACK_UNDERFLOW',
  'STACK_OVERFLOW',
  'INVALID_JUMP',
]

const PAUSED = -1
/** Between two checkpoints: a tenth of a millisecond of most code. */
const SLICE_GAS = 50_000

/** The gas left is at or below this after a charge too large to work out. */
const UNPAYABLE = -(2n ** 62n)

const tables = new WeakMap<Rules, InstructionTable>()

export function instructionsAt(rules: Rules): InstructionTable {
  let table = tables.get(rules)
  if (!table) {
    table = Array.from({ length: 256 }, (_, code) => HOST_INSTRUCTIONS[opcodeAt(rules, code)?.name ?? 'INVALID'])
    tables.set(rules, table)
  }
  return table
}

function handle(frame: Frame, table: InstructionTable, status: number): Pause | undefined {
  return status < 0 ? STATUSES[-status - 1] : (table[status] as Instruction)(frame)
}

export function runFrame(frame: Frame, table: InstructionTable): Pause {
  const { tracer } = frame.context
  const stepping = tracer?.beforeStep !== undefined || tracer?.afterStep !== undefined
  let pause: Pause | undefined
  while (pause === undefined) pause = stepping ? traceStep(frame, table, tracer) : runSlice(frame, table)
  return pause
}

function runSlice(frame: Frame, table: InstructionTable): Pause | undefined {
  const status = frame.machine.core.run(SLICE_GAS)
  checkpoint(status === PAUSED ? SLICE_GAS : undefined)
  return handle(frame, table, status)
}

function traceStep(frame: Frame, table: InstructionTable, tracer: Tracer): Pause | undefined {
  const { machine } = frame
  const { core } = machine
  checkpoint()
  const opcode = core.nextOpcode()
  const gas = core.gasLeft()
  tracer.beforeStep?.({
    pc: core.programCounter(),
    opcode,
    gas,
    depth: frame.depth,
    address: frame.account.address,
    returnData: frame.returnData,
    stack: () => machine.stack(),
    memory: () => machine.view(machine.span(0, core.memorySize())),
  })
  const pause = handle(frame, table, core.step())
  const left = core.gasLeft()
  // geth counts the gas given to a call in its cost, but not the gas given to a creation.
  const lent = typeof pause === 'object' && isCreation(pause) ? pause.gas : 0n
  tracer.afterStep?.({
    cost: left <= UNPAYABLE ? BigInt(fixedGas(frame.rules, opcode)) : gas - left - lent,
    refund: frame.state.refund,
    halt: typeof pause === 'string' && pause !== 'RETURNED' ? pause : undefined,
  })
  return pause
}
