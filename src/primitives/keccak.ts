// Imported because the global `Buffer` is a getter, which costs a call on each use.
import { Buffer } from 'node:buffer'
import { instantiateWasm } from '../runtime/package-files.ts'
import { type Bytes, EMPTY_BYTES, type Hash } from './bytes.ts'

interface HashModule {
  memory: WebAssembly.Memory
  WINDOW: WebAssembly.Global
  WINDOW_BYTES: WebAssembly.Global
  STATE: WebAssembly.Global
  BOUNDS: WebAssembly.Global
  DIGESTS: WebAssembly.Global
  MAX_MESSAGES: WebAssembly.Global
  hash(length: number): void
  hashEach(count: number): void
  begin(): void
  absorb(length: number): void
  finish(length: number): void
}

const STATE_BYTES = 200
const BLOCK_BYTES = 136
const DIGEST_BYTES = 32

// A copy, because the engine keeps a module's exports in a kind of object that is slow to read.
const wasm = { ...instantiateWasm<HashModule>('hash') }
const { buffer } = wasm.memory
const MAX_MESSAGES: number = wasm.MAX_MESSAGES.value
const window = new Uint8Array(buffer, wasm.WINDOW.value, wasm.WINDOW_BYTES.value)
const sponge = new Uint8Array(buffer, wasm.STATE.value, STATE_BYTES)
const bounds = new Uint32Array(buffer, wasm.BOUNDS.value, MAX_MESSAGES + 1)
const digests = new Uint8Array(buffer, wasm.DIGESTS.value, MAX_MESSAGES * DIGEST_BYTES)
const digestViews = Array.from({ length: MAX_MESSAGES }, (_, i) =>
  digests.subarray(i * DIGEST_BYTES, (i + 1) * DIGEST_BYTES),
)

wasm.begin()
const EMPTY_SPONGE = sponge.slice()

function takeDigest(index = 0): Hash {
  const digest = Buffer.allocUnsafe(DIGEST_BYTES)
  digest.set(digestViews[index] as Uint8Array)
  return digest
}

export function keccak256(data: Uint8Array): Hash {
  if (data.length > window.length) return new Keccak256().update(data).digest()
  window.set(data)
  wasm.hash(data.length)
  return takeDigest()
}

/** The same as `messages.map(keccak256)` and faster, since it hashes two at once. Their lengths need not match. */
export function keccak256Each(messages: readonly Uint8Array[]): Hash[] {
  const hashes: Hash[] = []
  while (hashes.length < messages.length) {
    const count = fillWindow(messages, hashes.length)
    if (count < 2) {
      hashes.push(keccak256(messages[hashes.length] as Uint8Array))
      continue
    }
    wasm.hashEach(count)
    for (let i = 0; i < count; i++) hashes.push(takeDigest(i))
  }
  return hashes
}

/** Copies in as many messages as fit, from the one at `first` on, and returns how many that was. */
function fillWindow(messages: readonly Uint8Array[], first: number): number {
  const most = Math.min(messages.length - first, MAX_MESSAGES)
  let end = 0
  for (let count = 0; count < most; count++) {
    const message = messages[first + count] as Uint8Array
    if (end + message.length > window.length) return count
    window.set(message, end)
    end += message.length
    bounds[count + 1] = end
  }
  return most
}

/** A running hash. Taking a digest does not end it, which is what RLPx's MACs need. */
export class Keccak256 {
  private readonly state = EMPTY_SPONGE.slice()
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
