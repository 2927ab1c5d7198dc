import type { Fork, Rules } from '../primitives/rules.ts'

type Price = number | ((rules: Rules) => number)

export interface Opcode {
  readonly name: string
  readonly pops: number
  readonly pushes: number
  /** The part of the price that does not depend on operands or state. */
  readonly gas: Price
  readonly since: Fork
}

type Row = readonly [code: number, name: string, pops: number, pushes: number, gas: Price, since?: Fork]

const family = (size: number, row: (index: number) => Row): Row[] => Array.from({ length: size }, (_, i) => row(i))

const ROWS: readonly Row[] = [
  [0x00, 'STOP', 0, 0, 0],
  [0x01, 'ADD', 2, 1, 3],
  [0x02, 'MUL', 2, 1, 5],
  [0x03, 'SUB', 2, 1, 3],
  [0x04, 'DIV', 2, 1, 5],
  [0x05, 'SDIV', 2, 1, 5],
  [0x06, 'MOD', 2, 1, 5],
  [0x07, 'SMOD', 2, 1, 5],
  [0x08, 'ADDMOD', 3, 1, 8],
  [0x09, 'MULMOD', 3, 1, 8],
  [0x0a, 'EXP', 2, 1, 10],
  [0x0b, 'SIGNEXTEND', 2, 1, 5],
  [0x10, 'LT', 2, 1, 3],
  [0x11, 'GT', 2, 1, 3],
  [0x12, 'SLT', 2, 1, 3],
  [0x13, 'SGT', 2, 1, 3],
  [0x14, 'EQ', 2, 1, 3],
  [0x15, 'ISZERO', 1, 1, 3],
  [0x16, 'AND', 2, 1, 3],
  [0x17, 'OR', 2, 1, 3],
  [0x18, 'XOR', 2, 1, 3],
  [0x19, 'NOT', 1, 1, 3],
  [0x1a, 'BYTE', 2, 1, 3],
  [0x1b, 'SHL', 2, 1, 3, 'constantinople'],
  [0x1c, 'SHR', 2, 1, 3, 'constantinople'],
  [0x1d, 'SAR', 2, 1, 3, 'constantinople'],
  [0x1e, 'CLZ', 1, 1, 5, 'osaka'],
  [0x20, 'KECCAK256', 2, 1, 30],
  [0x30, 'ADDRESS', 0, 1, 2],
  [0x31, 'BALANCE', 1, 1, (rules) => rules.balanceGas],
  [0x32, 'ORIGIN', 0, 1, 2],
  [0x33, 'CALLER', 0, 1, 2],
  [0x34, 'CALLVALUE', 0, 1, 2],
  [0x35, 'CALLDATALOAD', 1, 1, 3],
  [0x36, 'CALLDATASIZE', 0, 1, 2],
  [0x37, 'CALLDATACOPY', 3, 0, 3],
  [0x38, 'CODESIZE', 0, 1, 2],
  [0x39, 'CODECOPY', 3, 0, 3],
  [0x3a, 'GASPRICE', 0, 1, 2],
  [0x3b, 'EXTCODESIZE', 1, 1, (rules) => rules.externalCodeGas],
  [0x3c, 'EXTCODECOPY', 4, 0, (rules) => rules.externalCodeGas],
  [0x3d, 'RETURNDATASIZE', 0, 1, 2, 'byzantium'],
  [0x3e, 'RETURNDATACOPY', 3, 0, 3, 'byzantium'],
  [0x3f, 'EXTCODEHASH', 1, 1, (rules) => rules.externalCodeHashGas, 'constantinople'],
  [0x40, 'BLOCKHASH', 1, 1, 20],
  [0x41, 'COINBASE', 0, 1, 2],
  [0x42, 'TIMESTAMP', 0, 1, 2],
  [0x43, 'NUMBER', 0, 1, 2],
  [0x44, 'DIFFICULTY', 0, 1, 2],
  [0x45, 'GASLIMIT', 0, 1, 2],
  [0x46, 'CHAINID', 0, 1, 2, 'istanbul'],
  [0x47, 'SELFBALANCE', 0, 1, 5, 'istanbul'],
  [0x48, 'BASEFEE', 0, 1, 2, 'london'],
  [0x49, 'BLOBHASH', 1, 1, 3, 'cancun'],
  [0x4a, 'BLOBBASEFEE', 0, 1, 2, 'cancun'],
  [0x50, 'POP', 1, 0, 2],
  [0x51, 'MLOAD', 1, 1, 3],
  [0x52, 'MSTORE', 2, 0, 3],
  [0x53, 'MSTORE8', 2, 0, 3],
  [0x54, 'SLOAD', 1, 1, (rules) => rules.storageReadGas],
  [0x55, 'SSTORE', 2, 0, 0],
  [0x56, 'JUMP', 1, 0, 8],
  [0x57, 'JUMPI', 2, 0, 10],
  [0x58, 'PC', 0, 1, 2],
  [0x59, 'MSIZE', 0, 1, 2],
  [0x5a, 'GAS', 0, 1, 2],
  [0x5b, 'JUMPDEST', 0, 0, 1],
  [0x5c, 'TLOAD', 1, 1, 100, 'cancun'],
  [0x5d, 'TSTORE', 2, 0, 100, 'cancun'],
  [0x5e, 'MCOPY', 3, 0, 3, 'cancun'],
  [0x5f, 'PUSH0', 0, 1, 2, 'shanghai'],
  ...family(32, (i) => [0x60 + i, `PUSH${i + 1}`, 0, 1, 3]),
  ...family(16, (i) => [0x80 + i, `DUP${i + 1}`, i + 1, i + 2, 3]),
  ...family(16, (i) => [0x90 + i, `SWAP${i + 1}`, i + 2, i + 2, 3]),
  ...family(5, (i) => [0xa0 + i, `LOG${i}`, i + 2, 0, 375 * (i + 1)]),
  [0xf0, 'CREATE', 3, 1, 32_000],
  [0xf1, 'CALL', 7, 1, (rules) => rules.callGas],
  [0xf2, 'CALLCODE', 7, 1, (rules) => rules.callGas],
  [0xf3, 'RETURN', 2, 0, 0],
  [0xf4, 'DELEGATECALL', 6, 1, (rules) => rules.callGas, 'homestead'],
  [0xf5, 'CREATE2', 4, 1, 32_000, 'constantinople'],
  [0xfa, 'STATICCALL', 6, 1, (rules) => rules.callGas, 'byzantium'],
  [0xfd, 'REVERT', 2, 0, 0, 'byzantium'],
  [0xfe, 'INVALID', 0, 0, 0],
  [0xff, 'SELFDESTRUCT', 1, 0, (rules) => rules.selfDestructGas],
]

/** Every opcode of any fork, by its byte, with the name that geth's traces give it. */
export const OPCODES: ReadonlyMap<number, Opcode> = new Map(
  ROWS.map(([code, name, pops, pushes, gas, since = 'frontier']) => [code, { name, pops, pushes, gas, since }]),
)

export function opcodeAt(rules: Rules, code: number): Opcode | undefined {
  const opcode = OPCODES.get(code)
  return opcode && rules.activeForks.has(opcode.since) ? opcode : undefined
}

export function fixedGas(rules: Rules, code: number): number {
  const gas = opcodeAt(rules, code)?.gas ?? 0
  return typeof gas === 'number' ? gas : gas(rules)
}
