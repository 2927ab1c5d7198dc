// What a straight run of instructions needs, so that gas and stack are checked once for all of it. Blocks of every
// program share one table of fixed size, where a newcomer replaces whatever had its place.
import { immediateBytes, traitsOf } from './opcodes'
import { WORD } from './word'

@unmanaged
export class BasicBlock {
  /** The serial of its program, and the address of its first instruction. Zero matches none. */
  tag: u64
  gas: u32
  /** Bytes of stack that must be there at the start. */
  needs: u16
  /** The most bytes by which the stack grows on the way. */
  grows: u16
}

const MAX_STACK_ITEMS = 1024
/** A place for each byte of five of the largest contracts. Few bytes start a block, so many more fit. */
const PLACES: usize = 1 << 17
const PLACE_BYTES: usize = 16
const TABLE = memory.data(16 << 17, 16)
const UNCACHED = memory.data(16, 16)

let lastSerial: u32 = 0

export function newSerial(): u32 {
  if (lastSerial === u32.MAX_VALUE) {
    memory.fill(TABLE, 0, PLACES * PLACE_BYTES)
    lastSerial = 0
  }
  return ++lastSerial
}

/** Stops early, and leaves the block untagged, once it costs more than `budget`. So this work is always paid for. */
function measure(block: BasicBlock, tag: u64, start: usize, budget: i64): void {
  let gas: u32 = 0
  let height = 0
  let lowest = 0
  let highest = 0
  let complete = false
  let at = start
  do {
    const opcode = load<u8>(at)
    const traits = traitsOf(opcode)
    gas += traits.gas
    height -= traits.pops
    lowest = min(lowest, height)
    height += traits.pushes
    highest = max(highest, height)
    complete = traits.endsBlock
    at += 1 + immediateBytes(opcode)
  } while (!complete && i64(gas) <= budget)
  block.tag = complete ? tag : 0
  block.gas = gas
  block.needs = u16(min(-lowest, MAX_STACK_ITEMS + 1) * i32(WORD))
  block.grows = u16(min(highest, MAX_STACK_ITEMS + 1) * i32(WORD))
}

/** The block that starts at an address, or enough of it to show that `gas` will not do. */
export function blockAt(serial: u32, start: usize, gas: i64): BasicBlock {
  const block = changetype<BasicBlock>(TABLE + (start & (PLACES - 1)) * PLACE_BYTES)
  const tag = (u64(serial) << 32) | u64(start)
  if (block.tag !== tag) measure(block, tag, start, gas)
  return block
}

/** The instruction at an address, as a block of its own. */
export function instructionAt(start: usize): BasicBlock {
  const block = changetype<BasicBlock>(UNCACHED)
  measure(block, 0, start, -1)
  return block
}
