// Code and its jump destinations, which are found on demand: code that is never jumped to costs only its copy.
import { newSerial } from './basic-block'
import { Op } from './opcodes'

/** Zeros after the code: the data of a PUSH32 that is cut short, and then a STOP. */
const PADDING: usize = 40
/** Also makes the 32 bytes before any immediate's end readable. */
const HEADER_BYTES: usize = 32
/** Code is scanned, and padded, in multiples of this. */
const CHUNK_BYTES: usize = 64

/** In memory it is followed by the padded code, and then a bit for each byte that says if it is a JUMPDEST. */
@unmanaged
export class Program {
  size: usize
  destinations: usize
  /** Tells it from earlier programs at the same address. */
  serial: u32
  /** The first opcode of the first chunk that `destinations` does not cover yet. */
  scanned: usize

  get code(): usize {
    return changetype<usize>(this) + HEADER_BYTES
  }
}

function paddedSize(codeSize: usize): usize {
  return (codeSize + PADDING + CHUNK_BYTES - 1) & ~(CHUNK_BYTES - 1)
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

/** A bit for each of the 64 bytes at `at` whose bits under `mask` equal `wanted`. */
function matches(at: usize, mask: u8, wanted: u8): u64 {
  let bits: u64 = 0
  for (let i: usize = 0; i < CHUNK_BYTES; i += 16) {
    const masked = v128.and(v128.load(at + i), i8x16.splat(mask))
    bits |= u64(i8x16.bitmask(i8x16.eq(masked, i8x16.splat(wanted)))) << u64(i)
  }
  return bits
}

/** A bit for each byte of a chunk from `first` on. */
function bitsFrom(first: usize): u64 {
  return select<u64>(u64.MAX_VALUE << u64(first), 0, first < CHUNK_BYTES)
}

/** Goes a chunk at a time and from PUSH to PUSH, since a branch on each opcode would be mispredicted. */
function scanThrough(program: Program, last: usize): bool {
  let chunk = program.scanned & ~(CHUNK_BYTES - 1)
  let next = program.scanned - chunk
  for (; chunk <= last; chunk += CHUNK_BYTES) {
    const bytes = program.code + chunk
    let opcodes = bitsFrom(next)
    for (let pushes = inline.always(matches(bytes, 0xe0, u8(Op.PUSH1))) & opcodes; pushes !== 0; ) {
      const push = usize(ctz(pushes))
      next = push + 1 + usize(load<u8>(bytes + push)) - Op.PUSH0
      const after = bitsFrom(next)
      opcodes &= ~bitsFrom(push) | after
      pushes &= after
    }
    store<u64>(program.destinations + (chunk >> 3), inline.always(matches(bytes, 0xff, u8(Op.JUMPDEST))) & opcodes)
    next = max(next, CHUNK_BYTES) - CHUNK_BYTES
  }
  program.scanned = chunk + next
  return isMarked(program, last)
}

export function isJumpDestination(program: Program, offset: u64): bool {
  if (offset >= u64(program.size)) return false
  return isMarked(program, usize(offset)) || scanThrough(program, usize(offset))
}
