import { instantiateWasm } from '../runtime/package-files.ts'
import { type Bytes, EMPTY_BYTES, type Hash } from './bytes.ts'

interface HashModule {
  memory: WebAssembly.Memory
  WINDOW: WebAssembly.Global
  WINDOW_BYTES: WebAssembly.Global
  STATE: WebAssembly.Global
  hash(length: number): void
  absorb(length: number): void
  finish(length: number): void
}

const STATE_BYTES = 200
const BLOCK_BYTES = 136

const wasm = instantiateWasm<HashModule>('hash')
const window = new Uint8Array(wasm.memory.buffer, wasm.WINDOW.value, wasm.WINDOW_BYTES.value)
const sponge = new Uint8Array(wasm.memory.buffer, wasm.STATE.value, STATE_BYTES)
const digestView = sponge.subarray(0, 32)

function takeDigest(): Hash {
  const digest = Buffer.allocUnsafe(32)
  digest.set(digestView)
  return digest
}

export function keccak256(data: Uint8Array): Hash {
  if (data.length > window.length) return new Keccak256().update(data).digest()
  window.set(data)
  wasm.hash(data.length)
  return takeDigest()
}

/** A running hash. Taking a digest does not end it, which is what RLPx's MACs need. */
export class Keccak256 {
  private readonly state = new Uint8Array(STATE_BYTES)
  private readonly pending = new Uint8Array(BLOCK_BYTES)
  private pendingLength = 0

  update(data: Uint8Array): this {
    sponge.set(this.state)
    for (let taken = 0; taken < data.length; ) {
      const piece = data.subarray(taken, taken + window.length - this.pendingLength)
      const length = this.pendingLength + piece.length
      window.set(this.pending)
      window.set(piece, this.pendingLength)
      wasm.absorb(length)
      this.pendingLength = length % BLOCK_BYTES
      this.pending.set(window.subarray(length - this.pendingLength, length))
      taken += piece.length
    }
    this.state.set(sponge)
    return this
  }

  digest(): Bytes {
    sponge.set(this.state)
    window.set(this.pending)
    wasm.finish(this.pendingLength)
    return takeDigest()
  }
}

export const EMPTY_CODE_HASH: Hash = keccak256(EMPTY_BYTES)
export const EMPTY_TRIE_ROOT: Hash = keccak256(Buffer.of(0x80))
export const EMPTY_UNCLES_HASH: Hash = keccak256(Buffer.of(0xc0))
