import { describe, expect, test } from 'vitest'
import { precompilesAt } from '../../src/evm/precompiles/index.ts'
import { wordOf as keyFor } from '../../src/evm/word.ts'
import { toBigInt } from '../../src/primitives/bytes.ts'
import { keccak256 } from '../../src/primitives/keccak.ts'
import { rulesAt } from '../../src/primitives/rules.ts'
import { pick, seededRandom } from '../../src/runtime/random.ts'
import { MiB } from '../../src/runtime/units.ts'
import {
  account,
  addressOf,
  assemble,
  CONTRACT,
  callIn,
  callTo,
  contract,
  OTHER,
  op,
  RETURN_TOP,
  run,
  SENDER,
  wordOf,
  worldOf,
} from '../support/evm.ts'

const resultOf = (items, options) => toBigInt(run([items, RETURN_TOP], options).output)

describe('a call that fails', () => {
  test.each([
    ['STACK_UNDERFLOW', [1, 'ADD']],
    ['STACK_OVERFLOW', Array(1025).fill('PUSH0')],
    ['INVALID_OPCODE', '0c'],
    ['INVALID_JUMP', [op('JUMP', 4), '605b']],
    ['INVALID_JUMP', [op('JUMP', 2n ** 64n + 11n), 'JUMPDEST']],
    ['OUT_OF_GAS', ['JUMPDEST', op('JUMP', 0)]],
    ['OUT_OF_GAS', op('MLOAD', 2n ** 255n)],
    ['RETURN_DATA_OUT_OF_BOUNDS', op('RETURNDATACOPY', 0, 1, 0)],
    ['INITCODE_TOO_LARGE', op('CREATE', 0, 0, 49_153)],
  ])('with %s uses all of its gas', (halt, items) => {
    expect(run(items)).toMatchObject({ halt, gasUsed: 1_000_000n })
  })

  test.each([
    ['CODE_TOO_LARGE', op('RETURN', 0, 24_577)],
    ['RESERVED_CODE_PREFIX', [op('MSTORE8', 0, 0xef), op('RETURN', 0, 1)]],
    ['CODE_DEPOSIT_OUT_OF_GAS', op('RETURN', 0, 24_576)],
  ])('to create, with %s, says so', (halt, initcode) => {
    expect(run([], { to: undefined, data: assemble(initcode) }).halt).toBe(halt)
  })

  test('by reverting keeps its gas and output, and loses its logs and writes', () => {
    const result = run([op('SSTORE', 1, 1), op('LOG0', 0, 0), op('MSTORE', 0, 7), op('REVERT', 0, 32)])
    expect(result).toMatchObject({ halt: 'REVERTED', output: wordOf(7), logs: [], gasUsed: 43_505n })
    expect(result.writes().map(({ address }) => address)).toEqual([SENDER])
  })
})

test('an opcode is undefined before its fork, even in code that has been analysed', () => {
  const halts = ['osaka', 'prague', 'osaka'].map((fork) => run(op('CLZ', 1), { fork }).halt)
  expect(halts).toEqual([undefined, 'INVALID_OPCODE', undefined])
})

test('the stack holds 1024 items, and an empty range may be anywhere', () => {
  expect(run(Array(1024).fill('PUSH0')).halt).toBeUndefined()
  expect(resultOf([op('MCOPY', 2n ** 255n, 2n ** 255n, 0), 'MSIZE'])).toBe(0n)
})

test('GAS is exact in the middle of a run of instructions, and above 2^53', () => {
  const gasLimit = 2n ** 63n - 1n
  expect(resultOf([1, 'POP', 'GAS'], { gasLimit })).toBe(gasLimit - 21_007n)
})

test('a jump may land on exactly those JUMPDEST bytes that are not data, in whatever order they are tried', () => {
  const random = seededRandom('jumps')
  const start = assemble(op('JUMP', op('CALLDATALOAD', 0)))
  // No instruction in it can fail, wherever execution starts.
  const body = Array.from({ length: 700 }, () => pick(random, [0x00, 0x5b, 0x5b, 0x5b, 0x60, 0x61, 0x6f, 0x7f]))
  const code = Buffer.concat([start, Buffer.from(body)])
  const expected = []
  for (let at = 0; at < code.length; at += code[at] >= 0x60 ? code[at] - 0x5e : 1)
    if (code[at] === 0x5b) expected.push(at)
  const offsets = Array.from({ length: code.length + 70 }, (_, at) => at)
  const landings = (order) => {
    const world = worldOf({ alloc: [account(CONTRACT, { code })] })
    return order.filter((at) => callIn(world, { data: wordOf(at) }).halt === undefined)
  }
  expect(landings(offsets)).toEqual(expected)
  expect(landings(offsets.toReversed())).toEqual(expected.toReversed())
})

test('KECCAK256 of two words is right the second time, and for words that differ in any one byte', () => {
  const hashInput = [op('CALLDATACOPY', 0, 0, 64), op('KECCAK256', 0, 64), RETURN_TOP]
  const world = worldOf({ alloc: [contract(CONTRACT, hashInput)] })
  for (let position = 0; position < 64; position++) {
    for (const byte of [0, 0, 1, 1]) {
      const data = Buffer.alloc(64).fill(byte, position, position + 1)
      expect(callIn(world, { data }).output).toEqual(keccak256(data))
    }
  }
})

test('storage keeps keys and values of every length apart', () => {
  const numbers = [0n, ...Array.from({ length: 32 }, (_, i) => 1n << BigInt(8 * i + 7))]
  const { writes } = run(numbers.map((number) => op('SSTORE', number, number + 1n)))
  const { slots } = writes().find(({ address }) => address.equals(CONTRACT))
  expect(slots).toEqual(numbers.map((number) => ({ slot: wordOf(number), value: wordOf(number + 1n) })))
})

test('calls nest to a depth of 1024 and no further', () => {
  const descend = [op('SSTORE', 0, op('ADD', 1, op('SLOAD', 0))), callTo(CONTRACT), op('SLOAD', 0)]
  expect(resultOf(descend, { gasLimit: 10n ** 15n })).toBe(1025n)
})

test("a frame's memory starts as zeros where an earlier frame's lay", () => {
  const scribbler = contract(OTHER, op('MSTORE', 0, op('NOT', 0)), Array(1000).fill(op('NOT', 0)))
  const zeros = op('KECCAK256', 0, 70_000)
  expect(resultOf([callTo(OTHER), zeros], { alloc: [scribbler] })).toBe(resultOf(zeros))
})

test('SELFBALANCE follows a call that spends, though other answers are kept', () => {
  const code = assemble('SELFBALANCE', callTo(OTHER, { value: 3 }), 'POP', 'SELFBALANCE', 'SWAP1', 'SUB', RETURN_TOP)
  expect(callIn(worldOf({ alloc: [account(CONTRACT, { code, balance: 10n })] })).output).toEqual(wordOf(3))
})

test('a frame carries on when its callees have pushed its code out of the cache', () => {
  const callees = [1, 2, 3, 4, 5].map((number) => contract(addressOf(0x1000 + number), number, RETURN_TOP))
  const sum = callees.map(({ address }) => [callTo(address, { output: 32 }), 'POP', op('MLOAD', 0), 'ADD'])
  const world = worldOf({ alloc: [contract(CONTRACT, 0, sum, RETURN_TOP), ...callees] })
  // Padded as it is read, which spares hashing so much.
  const padded = Buffer.alloc(40 * MiB)
  const code = (hash) => {
    world.state.code(hash).copy(padded)
    return padded
  }
  const state = { account: (address) => world.state.account(address), code }
  expect(callIn({ ...world, state }).output).toEqual(wordOf(15))
})

test('code that takes the place of other code is analysed afresh', () => {
  const world = worldOf()
  const haltOf = (items) => callIn(world, { to: undefined, data: assemble(items) }).halt
  expect([haltOf(['PUSH0', 'PUSH0']), haltOf(['PUSH0', 'ADD'])]).toEqual([undefined, 'STACK_UNDERFLOW'])
})

test('a run of instructions that one call could not pay for is charged in full to the next', () => {
  const world = worldOf({ alloc: [contract(CONTRACT, Array(100).fill(['PUSH0', 'POP']))] })
  expect(callIn(world, { gasLimit: 21_010n }).halt).toBe('OUT_OF_GAS')
  expect(callIn(world).gasUsed).toBe(21_400n)
})

test("the state reader's error passes through, and the next call is unharmed", () => {
  const inner = contract(OTHER, op('SLOAD', 1), RETURN_TOP)
  inner.storage = [{ slot: wordOf(1), value: wordOf(9) }]
  const world = worldOf({ alloc: [contract(CONTRACT, callTo(OTHER, { output: 32 }), op('RETURN', 0, 32)), inner] })
  const failure = new Error('the disk failed')
  const storage = () => {
    throw failure
  }
  const state = { account: (address) => world.state.account(address), code: (hash) => world.state.code(hash), storage }
  expect(() => callIn({ ...world, state })).toThrow(failure)
  expect(callIn(world).output).toEqual(wordOf(9))
})

test('a call that needs more memory than the machine has is an error of ours, not a halt', () => {
  expect(() => run(op('MLOAD', 2 ** 32), { gasLimit: 2n ** 62n })).toThrow(
    expect.objectContaining({ code: 'EVM_MEMORY_LIMIT' }),
  )
  expect(resultOf(5)).toBe(5n)
})

test('a precompile can be moved, and its address given code', () => {
  const identity = addressOf(4)
  const world = worldOf({ alloc: [contract(identity, 42, RETURN_TOP)] })
  const precompiles = new Map(precompilesAt(rulesAt(world.env.config, world.header)))
  precompiles.set(keyFor(OTHER), precompiles.get(keyFor(identity))).delete(keyFor(identity))
  const moved = { ...world, env: { ...world.env, precompiles } }
  expect(callIn(moved, { to: OTHER, data: wordOf(7) }).output).toEqual(wordOf(7))
  expect(callIn(moved, { to: identity, data: wordOf(7) }).output).toEqual(wordOf(42))
})
