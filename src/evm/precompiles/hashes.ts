import { hash } from 'node:crypto'
import { type Bytes, padLeft } from '../../primitives/bytes.ts'
import { lazy } from '../../runtime/lazy.ts'
import { instantiateWasm } from '../../runtime/package-files.ts'
import { wordsIn } from '../word.ts'
import type { Precompile } from './precompile.ts'

export const sha256: Precompile = {
  name: 'SHA256',
  gas: (input) => 60 + 12 * wordsIn(input.length),
  run: (input) => hash('sha256', input, 'buffer'),
}

export const ripemd160: Precompile = {
  name: 'RIPEMD160',
  gas: (input) => 600 + 120 * wordsIn(input.length),
  run: (input) => padLeft(hash('ripemd160', input, 'buffer'), 32),
}

export const identity: Precompile = {
  name: 'ID',
  gas: (input) => 15 + 3 * wordsIn(input.length),
  run: (input) => Buffer.from(input),
}

interface Blake2Module {
  memory: WebAssembly.Memory
  INPUT: WebAssembly.Global
  OUTPUT: WebAssembly.Global
  compress(): void
}

const BLAKE2_INPUT_BYTES = 213
const BLAKE2_STATE_BYTES = 64

const blake2Compressor = lazy(() => {
  const wasm = instantiateWasm<Blake2Module>('blake2')
  const window = new Uint8Array(wasm.memory.buffer, wasm.INPUT.value, BLAKE2_INPUT_BYTES)
  const output = new Uint8Array(wasm.memory.buffer, wasm.OUTPUT.value, BLAKE2_STATE_BYTES)
  return (input: Bytes): Bytes => {
    window.set(input)
    wasm.compress()
    return Buffer.from(output)
  }
})

/** EIP-152. It costs one gas a round, and its last byte is a flag. */
export const blake2f: Precompile = {
  name: 'BLAKE2F',
  gas: (input) => (input.length === BLAKE2_INPUT_BYTES ? input.readUInt32BE(0) : 0),
  run(input) {
    const wellFormed = input.length === BLAKE2_INPUT_BYTES && input.readUInt8(BLAKE2_INPUT_BYTES - 1) <= 1
    return wellFormed ? blake2Compressor()(input) : undefined
  },
}
