import { decodeRlp as ethersDecode, encodeRlp as ethersEncode, toBeArray } from 'ethers'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { fromHex, toHex } from '../../src/primitives/bytes.ts'
import { decodeRlp, decodeWith, itemLength } from '../../src/primitives/rlp-decode.ts'
import { encodeRlp } from '../../src/primitives/rlp-encode.ts'
import { thrownBy } from '../support/thrown.ts'

const SEEDED = { seed: 20_150_730, numRuns: 300 }

const strings = fc
  .oneof(
    fc.uint8Array({ maxLength: 2 }),
    fc
      .constantFrom(54, 55, 56, 255, 256, 257)
      .chain((length) => fc.uint8Array({ minLength: length, maxLength: length })),
  )
  .map((bytes) => Buffer.from(bytes))
const { items } = fc.letrec((tie) => ({
  items: fc.oneof({ maxDepth: 4 }, strings, fc.array(tie('items'), { maxLength: 4 })),
}))
const asHex = (item) => (Array.isArray(item) ? item.map(asHex) : toHex(item))

test('any item encodes as ethers encodes it, and decodes to itself', () => {
  const holds = (item) => {
    const raw = encodeRlp(item)
    expect(toHex(raw)).toBe(ethersEncode(item))
    expect(asHex(decodeRlp(raw))).toEqual(asHex(item))
    expect(itemLength(raw.subarray(0, 9))).toBe(raw.length)
  }
  fc.assert(fc.property(items, holds), SEEDED)
})

test('integers have no leading zeros, on both sides of every byte boundary', () => {
  for (let bits = 0n; bits <= 256n; bits++) {
    for (const value of [2n ** bits - 1n, 2n ** bits].filter((integer) => integer < 2n ** 256n)) {
      const raw = encodeRlp(value)
      expect(toHex(raw)).toBe(ethersEncode(toBeArray(value)))
      expect(decodeWith(raw, (reader) => reader.uint())).toBe(value)
      if (value <= Number.MAX_SAFE_INTEGER) expect(encodeRlp(Number(value))).toEqual(raw)
    }
  }
})

test('damaged input is refused, or else is the one encoding of what it decodes to', () => {
  const outcomes = new Set()
  const holds = (item, at, byte) => {
    const raw = encodeRlp(item)
    raw[at % Math.min(raw.length, 8)] = byte
    const error = thrownBy(() => decodeRlp(raw))
    outcomes.add(error?.code)
    if (error) return
    expect(encodeRlp(decodeRlp(raw))).toEqual(raw)
    expect(asHex(decodeRlp(raw))).toEqual(ethersDecode(raw))
  }
  fc.assert(fc.property(items, fc.nat(), fc.nat(255), holds), { ...SEEDED, numRuns: 1000 })
  expect(outcomes).toEqual(new Set([undefined, 'MALFORMED']))
})

test('no proper prefix of an item is an item', () => {
  const holds = (item, cut) => {
    const raw = encodeRlp(item)
    expect(thrownBy(() => decodeRlp(raw.subarray(0, cut % raw.length))).code).toBe('MALFORMED')
  }
  fc.assert(fc.property(items, fc.nat(), holds), SEEDED)
})

test.each([
  ['a wrapped single byte', '8100'],
  ['a long form for a short string', 'b80180'],
  ['a long form for a short list', 'f80180'],
  ['a length with a leading zero', `b90038${'00'.repeat(56)}`],
  ['a length beyond any buffer', 'bfffffffffffffffff'],
  ['an item that overruns its list', 'c1820102'],
  ['stray bytes', '8080'],
])('%s is refused', (_, hex) => {
  expect(thrownBy(() => decodeRlp(fromHex(hex))).code).toBe('MALFORMED')
})

test('deep nesting is refused before it overflows the stack', () => {
  let raw = encodeRlp([])
  for (let depth = 0; depth < 10_000; depth++) raw = encodeRlp([{ rlp: raw }])
  expect(thrownBy(() => decodeRlp(raw)).code).toBe('MALFORMED')
})
