import { keccak_256 } from '@noble/hashes/sha3.js'
import { expect, test } from 'vitest'
import { Keccak256, keccak256, keccak256Each } from '../../src/primitives/keccak.ts'

const hex = (bytes: Uint8Array) => Buffer.from(bytes).toString('hex')
const message = (length: number, seed: number) => Uint8Array.from({ length }, (_, i) => i * 31 + seed * 7 + (i >> 8))
const expected = (messages: Uint8Array[]) => messages.map((bytes) => hex(keccak_256(bytes)))

const WINDOW = 136 * 256
const everyShortLength = Array.from({ length: 420 }, (_, length) => length)

test('hashes every length around the ends of lanes, blocks and the window', () => {
  const messages = [...everyShortLength, WINDOW - 1, WINDOW, WINDOW + 1].map(message)
  expect(messages.map((bytes) => hex(keccak256(bytes)))).toEqual(expected(messages))
})

test.each([
  ['nothing', []],
  ['one message', [5]],
  ['rising lengths', everyShortLength],
  ['more empty messages than a batch holds', Array(259).fill(0)],
  ['a long message beside many short ones', [5000, 1, 136, 2, 135, 0, 272]],
  ['messages that fill or exceed the window', [3, WINDOW + 1, 4, WINDOW - 4, 0, WINDOW, 9, 10]],
])('hashes a batch of %s', (_, lengths) => {
  const messages = lengths.map(message)
  expect(keccak256Each(messages).map(hex)).toEqual(expected(messages))
})

test('a running hash is not disturbed by other hashes', () => {
  const whole = message(1000, 1)
  const running = new Keccak256()
  for (let at = 0; at < whole.length; at += 100) {
    running.update(whole.subarray(at, at + 100))
    keccak256Each([whole, whole])
    expect([hex(running.digest())]).toEqual(expected([whole.subarray(0, at + 100)]))
  }
})
