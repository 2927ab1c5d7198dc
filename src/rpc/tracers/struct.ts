// The default tracer: an entry for each instruction.
import type { Halt } from '../../evm/message.ts'
import { fixedGas, OPCODES } from '../../evm/opcodes.ts'
import { paddedSlice } from '../../evm/precompiles/precompile.ts'
import type { TracedState, TracedStep, Tracer } from '../../evm/tracer.ts'
import { WORD_BYTES, wordsIn } from '../../evm/word.ts'
import { type Bytes, fromBigInt, type Hex, type Key, keyOf, toHex, toQuantity } from '../../primitives/bytes.ts'
import { HALT_MESSAGES } from '../calls/failure.ts'
import type { JsonObject } from '../json/values.ts'
import { accessOf } from './access.ts'
import type { StructTracerConfig } from './options.ts'
import type { Recorder, TraceContext } from './types.ts'

/** An entry shows a failure that kept its instruction from starting, and not one that the instruction met. */
const SHOWN_HALTS: readonly Halt[] = ['OUT_OF_GAS', 'STACK_UNDERFLOW', 'STACK_OVERFLOW', 'WRITE_PROTECTION']

const CALLS: readonly unknown[] = ['CALL', 'CALLCODE', 'DELEGATECALL', 'STATICCALL']

function memoryWords(memory: Bytes): Hex[] | undefined {
  const wordAt = (_: unknown, index: number): Hex => toHex(paddedSlice(memory, index * WORD_BYTES, WORD_BYTES))
  return memory.length === 0 ? undefined : Array.from({ length: wordsIn(memory.length) }, wordAt)
}

export function structTracer(options: StructTracerConfig, { rules, spend }: TraceContext): Recorder {
  const entries: string[] = []
  const seenSlots = new Map<Key, Record<Hex, Hex>>()
  let state: TracedState
  let entry: JsonObject | undefined
  let opcode = 0
  let size = 0
  let summary = ''

  /** Every slot of this account that the transaction has read or written so far. */
  function storageAfter(step: TracedStep, name: string | undefined): Record<Hex, Hex> | undefined {
    const slot = name === 'SLOAD' || name === 'SSTORE' ? accessOf(step)?.slot : undefined
    if (!slot) return undefined
    const slots = seenSlots.get(keyOf(step.address)) ?? {}
    seenSlots.set(keyOf(step.address), slots)
    const value = name === 'SLOAD' ? state.storage(step.address, slot) : fromBigInt(step.stack().at(-2) ?? 0n, 32)
    slots[toHex(slot)] = toHex(value)
    return slots
  }

  const hooks: Tracer = {
    startTransaction(_tx, _sender, traced) {
      state = traced
    },
    beforeStep(step) {
      if (options.limit !== 0 && size > options.limit) return
      opcode = step.opcode
      const name = OPCODES.get(opcode)?.name
      entry = {
        pc: step.pc,
        op: name ?? `opcode ${toQuantity(step.opcode)} not defined`,
        gas: Number(step.gas),
        gasCost: 0,
        depth: step.depth,
        error: undefined,
        stack: options.disableStack ? undefined : step.stack().map(toQuantity),
        returnData: options.enableReturnData && step.returnData.length > 0 ? toHex(step.returnData) : undefined,
        memory: options.enableMemory ? memoryWords(step.memory()) : undefined,
        storage: options.disableStorage ? undefined : storageAfter(step, name),
        refund: undefined,
      }
    },
    afterStep({ cost, refund, halt }) {
      if (!entry) return
      // For a call that cannot be paid for, geth shows only the fixed part of the price.
      entry.gasCost = halt && CALLS.includes(entry.op) ? fixedGas(rules, opcode) : Number(cost)
      if (refund > 0) entry.refund = refund
      if (halt && SHOWN_HALTS.includes(halt)) entry.error = HALT_MESSAGES[halt]
      const text = JSON.stringify(entry)
      entry = undefined
      spend(text.length)
      size += text.length
      entries.push(text)
    },
    endTransaction({ gasUsed, halt, output }) {
      summary = `"gas":${gasUsed},"failed":${halt !== undefined},"returnValue":"${toHex(output)}"`
    },
  }
  return { hooks, result: () => `{${summary},"structLogs":[${entries.join(',')}]}` }
}
