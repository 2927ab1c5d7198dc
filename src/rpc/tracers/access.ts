import { OPCODES } from '../../evm/opcodes.ts'
import type { TracedStep } from '../../evm/tracer.ts'
import { type Address, fromBigInt, type Hash } from '../../primitives/bytes.ts'

export interface Access {
  readonly address: Address
  readonly slot?: Hash | undefined
  readonly isCall?: boolean | undefined
}

const addressOf = (word: bigint): Address => fromBigInt(BigInt.asUintN(160, word), 20)

/** The account or slot that an instruction is about to name, if any. */
export function accessOf(step: TracedStep): Access | undefined {
  const opcode = OPCODES.get(step.opcode)
  const operands = (): bigint[] => {
    const stack = step.stack()
    return opcode && stack.length >= opcode.pops ? stack.reverse() : []
  }
  switch (opcode?.name) {
    case 'SLOAD':
    case 'SSTORE': {
      const [slot] = operands()
      return slot === undefined ? undefined : { address: step.address, slot: fromBigInt(slot, 32) }
    }
    case 'BALANCE':
    case 'EXTCODECOPY':
    case 'EXTCODEHASH':
    case 'EXTCODESIZE':
    case 'SELFDESTRUCT': {
      const [target] = operands()
      return target === undefined ? undefined : { address: addressOf(target) }
    }
    case 'CALL':
    case 'CALLCODE':
    case 'DELEGATECALL':
    case 'STATICCALL': {
      const [, target] = operands()
      return target === undefined ? undefined : { address: addressOf(target), isCall: true }
    }
    default:
      return undefined
  }
}
