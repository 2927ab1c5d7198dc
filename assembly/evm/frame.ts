// Frames lie one after another: registers, the host's answers, the stack, then memory. Only the last frame runs, so its
// memory can grow in place, and a child reads its call data straight from its parent's memory.
import { Op } from './opcodes'
import { Program } from './program'
import { copyWord, WORD } from './word'

/** Makes the module's memory reach `end`, or throws. */
declare function reserve(end: f64): void

const REGISTER_BYTES: usize = 64
/** A word for each opcode from ADDRESS to 0x4f, which are those that ask about the call and the block. */
const ANSWER_BYTES: usize = 32 * 32
export const STACK_BYTES: usize = 1024 * 32

/** Beyond this the price of memory would overflow 64 bits. */
const MAX_MEMORY_BYTES: u64 = 0x1fffffffe0
/** The gas left after a charge too large to work out. */
const UNPAYABLE: i64 = -(1 << 62)

@unmanaged
export class Frame {
  /** Goes below zero when a charge fails, which lets a tracer report the price. */
  gas: i64
  pc: usize
  /** The top item. The stack grows downward from the start of `memory`. */
  top: usize
  program: Program
  input: usize
  inputSize: usize
  memorySize: usize
  returnDataSize: usize
  parent: usize
  /** A bit for each answer that is held. */
  answered: u32

  get memory(): usize {
    return changetype<usize>(this) + REGISTER_BYTES + ANSWER_BYTES + STACK_BYTES
  }

  hasAnswer(opcode: i32): bool {
    return u32(opcode - Op.ADDRESS) < 32 && bool((this.answered >> (opcode - Op.ADDRESS)) & 1)
  }

  answerTo(opcode: i32): usize {
    return changetype<usize>(this) + REGISTER_BYTES + WORD * (opcode - Op.ADDRESS)
  }
}

// The host moves the top of the stack itself, which is much cheaper than a call.
export const TOP_OFFSET = offsetof<Frame>('top')
export const MEMORY_OFFSET = REGISTER_BYTES + ANSWER_BYTES + STACK_BYTES

let running: usize = 0

export function currentFrame(): Frame {
  return changetype<Frame>(running)
}

function ensureRoom(end: u64): void {
  if (end > u64(memory.size()) << 16) reserve(f64(end))
}

export function wordsIn(bytes: u64): i64 {
  return i64((bytes + 31) >> 5)
}

function memoryPrice(words: u64): i64 {
  return i64(3 * words + ((words * words) >> 9))
}

/** Charges for memory to cover a range, and grows it if the gas was enough. Returns the gas left. */
export function expandMemory(gas: i64, offset: u64, length: u64): i64 {
  const frame = currentFrame()
  const size = frame.memorySize
  if (length === 0 || offset + length <= u64(size)) return gas
  if (offset + length > MAX_MEMORY_BYTES) return UNPAYABLE
  const words = u64(wordsIn(offset + length))
  const left = gas - (memoryPrice(words) - memoryPrice(size >> 5))
  if (left < 0) return left
  ensureRoom(u64(frame.memory) + (words << 5))
  frame.memorySize = usize(words << 5)
  memory.fill(frame.memory + size, 0, frame.memorySize - size)
  return left
}

/** Copies from a source that reads as zeros past its end. */
export function copyPadded(to: usize, length: usize, source: usize, sourceSize: usize, offset: u64): void {
  const start = usize(min(offset, u64(sourceSize)))
  const present = min(length, sourceSize - start)
  if (present > 0) memory.copy(to, source + start, present)
  if (present < length) memory.fill(to + present, 0, length - present)
}

// The rest is for the host, and acts on the running frame.

export function openFrame(at: usize, program: Program, input: usize, inputSize: usize, gas: i64): usize {
  const frame = changetype<Frame>((at + 31) & ~31)
  ensureRoom(frame.memory)
  frame.gas = gas
  frame.pc = 0
  frame.top = frame.memory
  frame.program = program
  frame.input = input
  frame.inputSize = inputSize
  frame.memorySize = 0
  frame.returnDataSize = 0
  frame.parent = running
  frame.answered = 0
  running = changetype<usize>(frame)
  return running
}

/** Returns the frame that is now the innermost. */
export function closeFrame(): usize {
  running = currentFrame().parent
  return running
}

/** After a call, which may have changed the frame's balance and moved its program. Zero keeps the program. */
export function resumeFrame(program: usize, returnDataSize: usize, gasBack: i64): void {
  const frame = currentFrame()
  if (program !== 0) frame.program = changetype<Program>(program)
  frame.returnDataSize = returnDataSize
  frame.gas += gasBack
  frame.answered &= ~(1 << (Op.SELFBALANCE - Op.ADDRESS))
}

/** Keeps what the host has just pushed as the answer to the opcode that asked, so that the frame need not ask again. */
export function keepAnswer(): void {
  const frame = currentFrame()
  const opcode = i32(load<u8>(frame.program.code + frame.pc - 1))
  copyWord(frame.answerTo(opcode), frame.top)
  frame.answered |= 1 << (opcode - Op.ADDRESS)
}

export function gasLeft(): i64 {
  return currentFrame().gas
}

export function takeGas(amount: i64): void {
  currentFrame().gas -= amount
}

export function charge(amount: f64): bool {
  currentFrame().gas -= i64(amount)
  return currentFrame().gas >= 0
}

export function expand(offset: f64, length: f64): bool {
  currentFrame().gas = expandMemory(currentFrame().gas, u64(offset), u64(length))
  return currentFrame().gas >= 0
}

export function programCounter(): usize {
  return currentFrame().pc
}

export function nextOpcode(): u32 {
  return load<u8>(currentFrame().program.code + currentFrame().pc)
}

export function memorySize(): usize {
  return currentFrame().memorySize
}
