import fc from 'fast-check'
import { expect, test } from 'vitest'
import { toBigInt } from '../../src/primitives/bytes.ts'
import { CONTRACT, callIn, contract, op, RETURN_TOP, wordOf, worldOf } from '../support/evm.ts'

const signed = (value) => BigInt.asIntN(256, value)
const bit = (condition) => (condition ? 1n : 0n)
const shiftCount = (count) => (count > 256n ? 256n : count)

function power(base, exponent) {
  let result = 1n
  for (const digit of exponent.toString(2)) result = BigInt.asUintN(256, result * result * (digit === '1' ? base : 1n))
  return result
}

const MODELS = {
  ADD: (a, b) => a + b,
  SUB: (a, b) => a - b,
  MUL: (a, b) => a * b,
  DIV: (a, b) => (b ? a / b : 0n),
  MOD: (a, b) => (b ? a % b : 0n),
  SDIV: (a, b) => (b ? signed(a) / signed(b) : 0n),
  SMOD: (a, b) => (b ? signed(a) % signed(b) : 0n),
  ADDMOD: (a, b, m) => (m ? (a + b) % m : 0n),
  MULMOD: (a, b, m) => (m ? (a * b) % m : 0n),
  EXP: power,
  SIGNEXTEND: (index, a) => (index < 31n ? BigInt.asIntN(8 * Number(index) + 8, a) : a),
  LT: (a, b) => bit(a < b),
  GT: (a, b) => bit(a > b),
  SLT: (a, b) => bit(signed(a) < signed(b)),
  SGT: (a, b) => bit(signed(a) > signed(b)),
  EQ: (a, b) => bit(a === b),
  ISZERO: (a) => bit(a === 0n),
  AND: (a, b) => a & b,
  OR: (a, b) => a | b,
  XOR: (a, b) => a ^ b,
  NOT: (a) => ~a,
  BYTE: (index, a) => (index < 32n ? (a >> (248n - 8n * index)) & 255n : 0n),
  SHL: (count, a) => a << shiftCount(count),
  SHR: (count, a) => a >> shiftCount(count),
  SAR: (count, a) => signed(a) >> shiftCount(count),
  CLZ: (a) => BigInt(a ? 256 - a.toString(2).length : 256),
}

// Carries, and long division's corrections, happen at digits like these and almost never at random ones.
const digit = fc.oneof(
  { weight: 3, arbitrary: fc.constantFrom(0n, 1n, 0x7fffffffn, 0x80000000n, 0xfffffffen, 0xffffffffn) },
  fc.bigInt(0n, 0xffffffffn),
)
const fromDigits = (digits) => digits.reduce((value, next) => (value << 32n) | next, 0n)
const word = fc.oneof(
  fc.bigInt(0n, 260n),
  fc.array(digit, { minLength: 1, maxLength: 8, size: 'max' }).map(fromDigits),
  fc.array(digit, { minLength: 8, maxLength: 8 }).map(fromDigits),
)

function evaluator(name) {
  const operands = [0, 32, 64].slice(0, MODELS[name].length).map((offset) => op('CALLDATALOAD', offset))
  const world = worldOf({ alloc: [contract(CONTRACT, op(name, ...operands), RETURN_TOP)] })
  return (...values) => toBigInt(callIn(world, { data: Buffer.concat(values.map(wordOf)) }).output)
}

test.each(Object.keys(MODELS))('%s agrees with BigInt', (name) => {
  const evaluate = evaluator(name)
  const agrees = (a, b, c) => evaluate(a, b, c) === BigInt.asUintN(256, MODELS[name](a, b, c))
  fc.assert(fc.property(word, word, word, agrees), { seed: 256, numRuns: 600 })
})

test('division corrects a quotient digit that was guessed one too high', () => {
  const [dividend, divisor] = [0x7fffffff_80000000_00000000_00000000n, 0x80000000_00000000_00000001n]
  expect(evaluator('DIV')(dividend, divisor)).toBe(dividend / divisor)
  expect(evaluator('MOD')(dividend, divisor)).toBe(dividend % divisor)
})

test('the most negative number divided by minus one is itself', () => {
  expect(evaluator('SDIV')(2n ** 255n, 2n ** 256n - 1n)).toBe(2n ** 255n)
})
