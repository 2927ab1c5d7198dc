// Instructions on ranges of bytes, and others whose price depends on their operands. Those that take the gas left
// return what remains, and do nothing when that is below zero.
import { keccak256 } from '../shared/keccak'
import { exponentiate } from './arithmetic'
import { copyPadded, currentFrame, expandMemory, wordsIn } from './frame'
import { hashPair } from './hash-cache'
import { bitLength, readBigEndian, saturate, WORD } from './word'

const COPY_WORD_GAS: i64 = 3
const KECCAK_WORD_GAS: i64 = 6

let exponentByteGas: i64 = 0

export function setExponentByteGas(gas: i32): void {
  exponentByteGas = gas
}

export function exp(gas: i64, top: usize): i64 {
  const left = gas - exponentByteGas * i64((bitLength(top + WORD) + 7) >> 3)
  if (left >= 0) exponentiate(top, top + WORD)
  return left
}

export function hashMemory(gas: i64, top: usize): i64 {
  const offset = saturate(top)
  const length = saturate(top + WORD)
  const left = expandMemory(gas - KECCAK_WORD_GAS * wordsIn(length), offset, length)
  if (left < 0) return left
  const input = currentFrame().memory + usize(offset)
  if (length === 2 * WORD) hashPair(top + WORD, input)
  else {
    keccak256(input, usize(length), top)
    readBigEndian(top + WORD, top)
  }
  return left
}

export function storeByte(gas: i64, top: usize): i64 {
  const offset = saturate(top)
  const left = expandMemory(gas, offset, 1)
  if (left >= 0) store<u8>(currentFrame().memory + usize(offset), load<u8>(top + WORD))
  return left
}

export function copyToMemory(gas: i64, top: usize, source: usize, sourceSize: usize): i64 {
  const to = saturate(top)
  const length = saturate(top + 2 * WORD)
  const left = expandMemory(gas - COPY_WORD_GAS * wordsIn(length), to, length)
  if (left >= 0) copyPadded(currentFrame().memory + usize(to), usize(length), source, sourceSize, saturate(top + WORD))
  return left
}

export function copyWithinMemory(gas: i64, top: usize): i64 {
  const to = saturate(top)
  const from = saturate(top + WORD)
  const length = saturate(top + 2 * WORD)
  const left = expandMemory(gas - COPY_WORD_GAS * wordsIn(length), max(to, from), length)
  const start = currentFrame().memory
  if (left >= 0 && length > 0) memory.copy(start + usize(to), start + usize(from), usize(length))
  return left
}

export function loadCallData(top: usize): void {
  const frame = currentFrame()
  const offset = saturate(top)
  if (offset + WORD <= u64(frame.inputSize)) {
    readBigEndian(top, frame.input + usize(offset))
    return
  }
  copyPadded(top, WORD, frame.input, frame.inputSize, offset)
  readBigEndian(top, top)
}
