// The interpreter runs a frame until it fails or meets an opcode that needs the world outside, and then returns to the
// host. It never calls out for state, so a chain of 1024 calls uses no native stack.
import { add, multiply, subtract } from './arithmetic'
import { blockAt, instructionAt } from './basic-block'
import { and, byteAt, not, or, shiftLeft, shiftRight, signExtend, signedShiftRight, xor } from './bitwise'
import { addModulo, divide, modulo, multiplyModulo, signedDivide, signedModulo } from './division'
import { currentFrame, expandMemory, STACK_BYTES } from './frame'
import { copyToMemory, copyWithinMemory, exp, hashMemory, loadCallData, storeByte } from './metered'
import { Op, traitsOf } from './opcodes'
import { isJumpDestination } from './program'
import {
  bitLength,
  copyWord,
  equals,
  isZero,
  lessThan,
  readBigEndian,
  readImmediate,
  saturate,
  setSmall,
  signedLessThan,
  swapWords,
  WORD,
  writeBigEndian,
} from './word'

/** Why the interpreter returned, when it was not to hand over an opcode. The host has the same list. */
enum Status {
  PAUSED = -1,
  OUT_OF_GAS = -2,
  STACK_UNDERFLOW = -3,
  STACK_OVERFLOW = -4,
  INVALID_JUMP = -5,
}

function suspend(status: i32, pc: usize, top: usize, gas: i64): i32 {
  const frame = currentFrame()
  frame.pc = pc - frame.program.code
  frame.top = top
  frame.gas = gas
  return status
}

/** Compiled twice, with `stepping` a constant, so that tracing adds nothing to the fast copy. */
function interpret(stepping: bool, sliceGas: i32): i32 {
  const frame = currentFrame()
  const serial = frame.program.serial
  let pc = frame.program.code + frame.pc
  let top = frame.top
  let gas = frame.gas
  const pauseBelow = max(gas - i64(sliceGas), 0)

  do {
    const block = stepping ? instructionAt(pc) : inline.always(blockAt(serial, pc, gas))
    gas -= block.gas
    if (top + block.needs > frame.memory) return suspend(Status.STACK_UNDERFLOW, pc, top, gas)
    if (top - block.grows < frame.memory - STACK_BYTES) return suspend(Status.STACK_OVERFLOW, pc, top, gas)
    if (gas < 0) break

    // `continue` goes on to the block's next instruction. `break` ends the block.
    do {
      const opcode = i32(load<u8>(pc++))
      // Most instructions are one of these five, and testing for each beats the indirect jump of the switch.
      if ((opcode & 0xf0) === Op.DUP1) {
        copyWord(top - WORD, top + WORD * (opcode - Op.DUP1))
        top -= WORD
        continue
      }
      if ((opcode & 0xf0) === Op.SWAP1) {
        swapWords(top, top + WORD * (opcode - Op.SWAP1 + 1))
        continue
      }
      if (opcode === Op.PUSH1) {
        top -= WORD
        setSmall(top, load<u8>(pc++))
        continue
      }
      if (opcode === Op.POP) {
        top += WORD
        continue
      }
      if (opcode === Op.PUSH2) {
        top -= WORD
        setSmall(top, (u64(load<u8>(pc)) << 8) | u64(load<u8>(pc, 1)))
        pc += 2
        continue
      }
      switch (i32(traitsOf(opcode).handler)) {
        case Op.ADD:
          inline.always(add(top, top + WORD))
          top += WORD
          continue
        case Op.MUL:
          multiply(top, top + WORD)
          top += WORD
          continue
        case Op.SUB:
          inline.always(subtract(top, top + WORD))
          top += WORD
          continue
        case Op.DIV:
          divide(top, top + WORD)
          top += WORD
          continue
        case Op.SDIV:
          signedDivide(top, top + WORD)
          top += WORD
          continue
        case Op.MOD:
          modulo(top, top + WORD)
          top += WORD
          continue
        case Op.SMOD:
          signedModulo(top, top + WORD)
          top += WORD
          continue
        case Op.SIGNEXTEND:
          signExtend(top, top + WORD)
          top += WORD
          continue
        case Op.LT:
          setSmall(top + WORD, u64(lessThan(top, top + WORD)))
          top += WORD
          continue
        case Op.GT:
          setSmall(top + WORD, u64(lessThan(top + WORD, top)))
          top += WORD
          continue
        case Op.SLT:
          setSmall(top + WORD, u64(signedLessThan(top, top + WORD)))
          top += WORD
          continue
        case Op.SGT:
          setSmall(top + WORD, u64(signedLessThan(top + WORD, top)))
          top += WORD
          continue
        case Op.EQ:
          setSmall(top + WORD, u64(equals(top, top + WORD)))
          top += WORD
          continue
        case Op.AND:
          and(top, top + WORD)
          top += WORD
          continue
        case Op.OR:
          or(top, top + WORD)
          top += WORD
          continue
        case Op.XOR:
          xor(top, top + WORD)
          top += WORD
          continue
        case Op.BYTE:
          byteAt(top, top + WORD)
          top += WORD
          continue
        case Op.SHL:
          shiftLeft(top, top + WORD)
          top += WORD
          continue
        case Op.SHR:
          shiftRight(top, top + WORD)
          top += WORD
          continue
        case Op.SAR:
          signedShiftRight(top, top + WORD)
          top += WORD
          continue
        case Op.ADDMOD:
          addModulo(top, top + WORD, top + 2 * WORD)
          top += 2 * WORD
          continue
        case Op.MULMOD:
          multiplyModulo(top, top + WORD, top + 2 * WORD)
          top += 2 * WORD
          continue
        case Op.ISZERO:
          setSmall(top, u64(isZero(top)))
          continue
        case Op.NOT:
          not(top)
          continue
        case Op.CLZ:
          setSmall(top, 256 - bitLength(top))
          continue
        case Op.CALLDATALOAD:
          loadCallData(top)
          continue
        case Op.CALLDATASIZE:
          top -= WORD
          setSmall(top, frame.inputSize)
          continue
        case Op.CODESIZE:
          top -= WORD
          setSmall(top, frame.program.size)
          continue
        case Op.RETURNDATASIZE:
          top -= WORD
          setSmall(top, frame.returnDataSize)
          continue
        case Op.PC:
          top -= WORD
          setSmall(top, pc - 1 - frame.program.code)
          continue
        case Op.MSIZE:
          top -= WORD
          setSmall(top, frame.memorySize)
          continue
        case Op.PUSH0:
          top -= WORD
          setSmall(top, 0)
          continue
        case Op.PUSH3:
          top -= WORD
          readImmediate(top, pc, opcode - Op.PUSH0)
          pc += opcode - Op.PUSH0
          continue
        case Op.MLOAD: {
          const offset = saturate(top)
          if (offset + WORD > u64(frame.memorySize)) gas = expandMemory(gas, offset, WORD)
          if (gas < 0) break
          readBigEndian(top, frame.memory + usize(offset))
          continue
        }
        case Op.MSTORE: {
          const offset = saturate(top)
          if (offset + WORD > u64(frame.memorySize)) gas = expandMemory(gas, offset, WORD)
          if (gas < 0) break
          writeBigEndian(frame.memory + usize(offset), top + WORD)
          top += 2 * WORD
          continue
        }
        case Op.MSTORE8:
          gas = storeByte(gas, top)
          top += 2 * WORD
          if (gas < 0) break
          continue
        case Op.EXP:
          gas = exp(gas, top)
          top += WORD
          if (gas < 0) break
          continue
        case Op.KECCAK256:
          gas = hashMemory(gas, top)
          top += WORD
          if (gas < 0) break
          continue
        case Op.CALLDATACOPY:
          gas = copyToMemory(gas, top, frame.input, frame.inputSize)
          top += 3 * WORD
          if (gas < 0) break
          continue
        case Op.CODECOPY:
          gas = copyToMemory(gas, top, frame.program.code, frame.program.size)
          top += 3 * WORD
          if (gas < 0) break
          continue
        case Op.MCOPY:
          gas = copyWithinMemory(gas, top)
          top += 3 * WORD
          if (gas < 0) break
          continue
        case Op.GAS:
          top -= WORD
          setSmall(top, gas)
          break
        case Op.JUMPDEST:
          break
        case Op.JUMP:
        case Op.JUMPI: {
          const operands = top
          top += opcode === Op.JUMP ? WORD : 2 * WORD
          if (opcode === Op.JUMPI && isZero(operands + WORD)) break
          const destination = saturate(operands)
          if (!isJumpDestination(frame.program, destination)) return suspend(Status.INVALID_JUMP, pc, top, gas)
          pc = frame.program.code + usize(destination)
          if (stepping) break
          // The JUMPDEST would be a block of its own, so pay for it here and start after it.
          pc++
          gas--
          break
        }
        default:
          if (!frame.hasAnswer(opcode)) return suspend(opcode, pc, top, gas)
          top -= WORD
          copyWord(top, frame.answerTo(opcode))
      }
      break
    } while (!stepping)
  } while (!stepping && gas >= pauseBelow)
  return suspend(gas < 0 ? Status.OUT_OF_GAS : Status.PAUSED, pc, top, gas)
}

/**
 * Returns a `Status`, or an opcode for the host whose fixed gas is paid and whose stack is checked. It pauses between two
 * basic blocks once it has used `sliceGas`.
 */
export function run(sliceGas: i32): i32 {
  return inline.always(interpret(false, sliceGas))
}

/** As `run`, for one instruction. */
export function step(): i32 {
  return inline.always(interpret(true, 0))
}
