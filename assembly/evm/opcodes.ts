/** The opcodes that the interpreter knows by name. Prices and forks are the host's business: see src/evm/opcodes.ts. */
export enum Op {
  /** Stands for every opcode that is handed to the host, undefined ones included. */
  HOST = 0x00,
  ADD = 0x01,
  MUL = 0x02,
  SUB = 0x03,
  DIV = 0x04,
  SDIV = 0x05,
  MOD = 0x06,
  SMOD = 0x07,
  ADDMOD = 0x08,
  MULMOD = 0x09,
  EXP = 0x0a,
  SIGNEXTEND = 0x0b,
  LT = 0x10,
  GT = 0x11,
  SLT = 0x12,
  SGT = 0x13,
  EQ = 0x14,
  ISZERO = 0x15,
  AND = 0x16,
  OR = 0x17,
  XOR = 0x18,
  NOT = 0x19,
  BYTE = 0x1a,
  SHL = 0x1b,
  SHR = 0x1c,
  SAR = 0x1d,
  CLZ = 0x1e,
  KECCAK256 = 0x20,
  ADDRESS = 0x30,
  CALLDATALOAD = 0x35,
  CALLDATASIZE = 0x36,
  CALLDATACOPY = 0x37,
  CODESIZE = 0x38,
  CODECOPY = 0x39,
  RETURNDATASIZE = 0x3d,
  SELFBALANCE = 0x47,
  POP = 0x50,
  MLOAD = 0x51,
  MSTORE = 0x52,
  MSTORE8 = 0x53,
  JUMP = 0x56,
  JUMPI = 0x57,
  PC = 0x58,
  MSIZE = 0x59,
  GAS = 0x5a,
  JUMPDEST = 0x5b,
  MCOPY = 0x5e,
  PUSH0 = 0x5f,
  PUSH1 = 0x60,
  PUSH2 = 0x61,
  PUSH3 = 0x62,
  PUSH32 = 0x7f,
  DUP1 = 0x80,
  SWAP1 = 0x90,
}

/** What the current fork says of an opcode. */
@unmanaged
export class Traits {
  gas: u32
  pops: u8
  pushes: u8
  endsBlock: bool
  /** The interpreter's case for it. The longer PUSHes share that of PUSH3. */
  handler: u8
}

const TRAITS = memory.data(256 * 8, 8)

export function traitsOf(opcode: u32): Traits {
  return changetype<Traits>(TRAITS + (opcode << 3))
}

export function immediateBytes(opcode: i32): usize {
  return opcode >= Op.PUSH1 && opcode <= Op.PUSH32 ? usize(opcode - Op.PUSH0) : 0
}

function familyOf(opcode: i32): i32 {
  return opcode >= Op.PUSH3 && opcode <= Op.PUSH32 ? Op.PUSH3 : opcode
}

export function defineOpcode(opcode: i32, gas: u32, pops: u8, pushes: u8, inHost: bool): void {
  const traits = traitsOf(opcode)
  traits.gas = gas
  traits.pops = pops
  traits.pushes = pushes
  traits.handler = u8(inHost ? Op.HOST : familyOf(opcode))
  // A block is paid for in advance, so it also ends wherever the exact gas left can be seen.
  traits.endsBlock = inHost || opcode === Op.JUMP || opcode === Op.JUMPI || opcode === Op.JUMPDEST || opcode === Op.GAS
}
