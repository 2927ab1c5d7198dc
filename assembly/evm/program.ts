// Code and its analysis. Both kinds of analysis are done on demand, so code that never runs costs only its copy.
import { immediateBytes, Op, traitsOf } from './opcodes'
import { WORD } from './word'

/** Zeros after the code: the data of a PUSH32 that is cut short, and then a STOP. */
const PADDING: usize = 40
/** Also makes the 32 bytes before any immediate's end readable. */
const HEADER_BYTES: usize = 32
const MAX_STACK_ITEMS = 1024

/** What a straight run of instructions needs, so that gas and stack are checked once for all of it. */
@unmanaged
export class BasicBlock {
  gas: u32
  /** Bytes of stack that must be there at the start. */
  needs: u16
  /** The most bytes by which the stack grows on the way. */
  grows: u16
}

/** In memory it is followed by the padded code, a bit for each jump destination, and a `BasicBlock` for each byte. */
@unmanaged
export class Program {
  size: usize
  destinations: usize
  blocks: usize
  /** `destinations` is complete below this offset. */
  scanned: usize

  get code(): usize {
    return changetype<usize>(this) + HEADER_BYTES
  }
}

function paddedSize(codeSize: usize): usize {
  return (codeSize + PADDING + 63) & ~63
}

export function programBytes(codeSize: usize): usize {
  const padded = paddedSize(codeSize)
  return HEADER_BYTES + padded + (padded >> 3) + (padded << 3)
}

/** Lays out a program at `at`, and returns where the host is to put its code. */
export function createProgram(at: usize, codeSize: usize): usize {
  const program = changetype<Program>(at)
  program.size = codeSize
  program.destinations = program.code + paddedSize(codeSize)
  program.blocks = program.destinations + (paddedSize(codeSize) >> 3)
  program.scanned = 0
  memory.fill(program.code + codeSize, 0, programBytes(codeSize) - HEADER_BYTES - codeSize)
  return program.code
}

function isMarked(program: Program, offset: usize): bool {
  return bool((u32(load<u8>(program.destinations + (offset >> 3))) >> u32(offset & 7)) & 1)
}

function scanThrough(program: Program, last: usize): bool {
  const code = program.code
  const destinations = program.destinations
  let offset = program.scanned
  while (offset <= last) {
    const opcode = i32(load<u8>(code + offset))
    if (opcode === Op.JUMPDEST) {
      const at = destinations + (offset >> 3)
      store<u8>(at, u32(load<u8>(at)) | (1 << u32(offset & 7)))
    } else if ((opcode & 0xe0) === Op.PUSH1) {
      offset += opcode - Op.PUSH0
    }
    offset++
  }
  program.scanned = offset
  return isMarked(program, last)
}

export function isJumpDestination(program: Program, offset: u64): bool {
  if (offset >= u64(program.size)) return false
  return isMarked(program, usize(offset)) || scanThrough(program, usize(offset))
}

/** Fills in `block` for the instructions from `start` to the end of their block, or for the first alone. */
export function measureBlock(block: BasicBlock, start: usize, firstOnly: bool): void {
  let gas: u32 = 0
  let height = 0
  let lowest = 0
  let highest = 0
  let at = start
  while (true) {
    const opcode = load<u8>(at)
    const traits = traitsOf(opcode)
    gas += traits.gas
    height -= traits.pops
    lowest = min(lowest, height)
    height += traits.pushes
    highest = max(highest, height)
    if (traits.endsBlock || firstOnly) break
    at += 1 + immediateBytes(opcode)
  }
  block.gas = gas
  block.needs = u16(min(-lowest, MAX_STACK_ITEMS + 1) * i32(WORD))
  block.grows = u16(min(highest, MAX_STACK_ITEMS + 1) * i32(WORD))
}
