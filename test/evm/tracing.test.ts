import { expect, test } from 'vitest'
import { contractAddress } from '../../src/evm/contract-address.ts'
import { OPCODES } from '../../src/evm/opcodes.ts'
import { EMPTY_BYTES } from '../../src/primitives/bytes.ts'
import {
  account,
  addressOf,
  assemble,
  CONTRACT,
  callTo,
  contract,
  OTHER,
  op,
  RETURN_TOP,
  run,
  SENDER,
  wordOf,
} from '../support/evm.ts'

function stepsOf(items, options) {
  const steps = []
  const tracer = {
    beforeStep: ({ opcode, stack, memory, ...rest }) =>
      steps.push({ ...rest, name: OPCODES.get(opcode)?.name, stack: stack(), memory: Buffer.from(memory()) }),
    afterStep: (end) => Object.assign(steps.at(-1), end),
  }
  run(items, { gasLimit: 121_000n, ...options, tracer })
  return steps
}

function callsOf(items, options) {
  const events = []
  const record = (hook) => (event) => events.push({ hook, ...event })
  run(items, { ...options, tracer: { enter: record('enter'), exit: record('exit'), log: record('log') } })
  return events
}

test('each step shows the machine before it, and its own cost', () => {
  expect(stepsOf([op('MSTORE', 0, 7), op('JUMP', 9), 'INVALID', 'JUMPDEST'])).toMatchObject([
    { pc: 0, name: 'PUSH1', gas: 100_000n, cost: 3n, stack: [], depth: 1, address: CONTRACT },
    { pc: 2, name: 'PUSH1', gas: 99_997n, cost: 3n, stack: [7n] },
    { pc: 4, name: 'MSTORE', gas: 99_994n, cost: 6n, stack: [7n, 0n], memory: EMPTY_BYTES },
    { pc: 5, name: 'PUSH1', gas: 99_988n, cost: 3n, stack: [], memory: wordOf(7) },
    { pc: 7, name: 'JUMP', gas: 99_985n, cost: 8n },
    { pc: 9, name: 'JUMPDEST', gas: 99_977n, cost: 1n },
    { pc: 10, name: 'STOP', gas: 99_976n, cost: 0n, halt: undefined },
  ])
})

test("a call's cost includes the gas that it passes on, and a creation's does not", () => {
  const steps = stepsOf([callTo(OTHER, { gas: 5000 }), op('CREATE', 0, 0, 0)], {
    alloc: [contract(OTHER, 9, RETURN_TOP)],
  })
  expect(steps.find(({ name }) => name === 'CALL').cost).toBe(7600n)
  expect(steps.find(({ depth }) => depth === 2)).toMatchObject({ pc: 0, gas: 5000n, address: OTHER })
  expect(steps.find(({ name }) => name === 'CREATE')).toMatchObject({ cost: 32_000n, returnData: wordOf(9) })
})

test('the refund counter is shown after the store that changes it', () => {
  const stores = stepsOf([op('SSTORE', 0, 1), op('SSTORE', 0, 0)]).filter(({ name }) => name === 'SSTORE')
  expect(stores).toMatchObject([
    { cost: 22_100n, refund: 0 },
    { cost: 100n, refund: 19_900 },
  ])
})

test.each([
  [[1, 'ADD'], { name: 'ADD', halt: 'STACK_UNDERFLOW', cost: 3n }],
  [op('MLOAD', 2 ** 20 - 32), { name: 'MLOAD', halt: 'OUT_OF_GAS', cost: 2_195_459n }],
  [op('MLOAD', 2n ** 200n), { name: 'MLOAD', halt: 'OUT_OF_GAS', cost: 3n }],
  [op('JUMP', 0), { name: 'JUMP', halt: 'INVALID_JUMP', cost: 8n }],
  [op('REVERT', 0, 0), { name: 'REVERT', halt: 'REVERTED', cost: 0n }],
])('the last step carries the halt (%#)', (items, last) => {
  expect(stepsOf(items).at(-1)).toMatchObject(last)
})

test('calls, creations, logs and self-destruction nest in order', () => {
  const logger = contract(OTHER, op('LOG1', 0, 0, 5), op('REVERT', 0, 1))
  const code = [
    op('DELEGATECALL', 9000, OTHER, 0, 0, 0, 0),
    op('STATICCALL', 100, 4, 0, 2, 0, 0),
    callTo(OTHER, { value: 1 }),
  ]
  expect(callsOf([code, op('CREATE', 0, 0, 0), op('SELFDESTRUCT', OTHER)], { alloc: [logger] })).toMatchObject([
    { hook: 'enter', kind: 'CALL', depth: 0, from: SENDER, to: CONTRACT, gas: 979_000n },
    { hook: 'enter', kind: 'DELEGATECALL', depth: 1, from: CONTRACT, to: OTHER, gas: 9000n },
    { hook: 'log', address: CONTRACT, topics: [wordOf(5)] },
    { hook: 'exit', depth: 1, halt: 'REVERTED', gasUsed: 768n, output: Buffer.alloc(1) },
    { hook: 'enter', kind: 'STATICCALL', to: addressOf(4), input: Buffer.alloc(2) },
    { hook: 'exit', halt: undefined, gasUsed: 18n, output: Buffer.alloc(2) },
    { hook: 'enter', kind: 'CALL', value: 1n },
    { hook: 'exit', halt: 'INSUFFICIENT_BALANCE', gasUsed: 0n },
    { hook: 'enter', kind: 'CREATE', to: contractAddress(CONTRACT, 1n) },
    { hook: 'exit', halt: undefined },
    { hook: 'enter', kind: 'SELFDESTRUCT', depth: 1, from: CONTRACT, to: OTHER },
    { hook: 'exit', depth: 1 },
    { hook: 'exit', depth: 0, halt: undefined },
  ])
})

test('a tracer reads the state before and after a transaction, without changing its gas', () => {
  const code = op('SSTORE', 1, 8)
  const options = { alloc: [account(SENDER, { balance: 50n })], value: 20n }
  const seen = []
  let state = null
  const look = () => seen.push([state.balance(SENDER), state.nonce(SENDER), state.storage(CONTRACT, wordOf(1))])
  const startTransaction = (_tx, _sender, traced) => {
    state = traced
    look()
  }
  const traced = run(code, { ...options, tracer: { startTransaction, endTransaction: look } })
  expect(seen).toEqual([
    [50n, 0n, wordOf(0)],
    [30n, 1n, wordOf(8)],
  ])
  expect([state.code(CONTRACT), state.exists(CONTRACT), state.exists(OTHER)]).toEqual([assemble(code), true, false])
  expect(traced.gasUsed).toBe(run(code, options).gasUsed)
})

test('a hook may run a call of its own, or throw to stop a loop', () => {
  const beforeStep = () => expect(run([3, RETURN_TOP]).output).toEqual(wordOf(3))
  expect(run([op('ADD', 1, 1), RETURN_TOP], { tracer: { beforeStep } }).output).toEqual(wordOf(2))
  const afterStep = () => {
    throw new Error('time is up')
  }
  expect(() => run(['JUMPDEST', op('JUMP', 0)], { gasLimit: 2n ** 60n, tracer: { afterStep } })).toThrow('time is up')
})
