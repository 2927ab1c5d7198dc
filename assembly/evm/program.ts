// Code and its jump destinations, which are found on demand: code that is never jumped to costs only its copy.
import { newSerial } from './basic-block'
import { Op } from './opcodes'

/** Zeros after the code: the data of a PUSH32 that is cut short, and then a STOP. */
const PADDING: usize = 40
/** Also makes the 32 bytes before any immediate's end readable. */
const HEADER_BYTES: usize = 32

/** In memory it is followed by the padded code, and then a bit for each byte that says if it is a JUMPDEST. */
@unmanaged
export class Program {
  size: usize
  destinations: usize
  /** Tells it from earlier programs at the same address. */
  serial: u32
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
  return HEADER_BYTES + padded + (padded >> 3)
}

/** Lays out a program at `at`, and returns where the host is to put its code. */
export function createProgram(at: usize, codeSize: usize): usize {
  const program = changetype<Program>(at)
  program.size = codeSize
  program.destinations = program.code + paddedSize(codeSize)
  program.serial = newSerial()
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
