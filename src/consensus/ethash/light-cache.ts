// The JavaScript side of assembly/ethash.
import { type Bytes, copyOf, type Hash, ZERO_HASH } from '../../primitives/bytes.ts'
import { keccak256 } from '../../primitives/keccak.ts'
import { instantiateWasm } from '../../runtime/package-files.ts'
import { GiB, KiB, MiB } from '../../runtime/units.ts'

interface EthashModule {
  memory: WebAssembly.Memory
  INPUT: WebAssembly.Global
  OUTPUT: WebAssembly.Global
  reserveCache(rows: number): number
  generateCache(): void
  computeMixHash(datasetPages: number): void
  computeFinalHash(): void
}

export const EPOCH_BLOCKS = 30_000
const CACHE = { initialBytes: 16 * MiB, growthBytes: 128 * KiB, unitBytes: 64 }
const DATASET = { initialBytes: GiB, growthBytes: 8 * MiB, unitBytes: 128 }

function isOddPrime(odd: number): boolean {
  for (let divisor = 3; divisor * divisor <= odd; divisor += 2) if (odd % divisor === 0) return false
  return true
}

/** Sizes grow each epoch, and are cut back to a prime number of units. */
function unitsIn({ initialBytes, growthBytes, unitBytes }: typeof CACHE, epoch: number): number {
  let units = (initialBytes + growthBytes * epoch) / unitBytes - 1
  while (!isOddPrime(units)) units -= 2
  return units
}

function writeInput(wasm: EthashModule, ...parts: Bytes[]): void {
  new Uint8Array(wasm.memory.buffer).set(Buffer.concat(parts), wasm.INPUT.value)
}

const readOutput = (wasm: EthashModule): Hash => copyOf(new Uint8Array(wasm.memory.buffer, wasm.OUTPUT.value, 32))
const littleEndian = (nonce: Bytes): Bytes => Buffer.from(nonce).reverse()

let cacheless: EthashModule | undefined

/** The hash that must meet the difficulty. It takes `mixHash` on trust, and so needs no cache. */
export function finalHash(sealHash: Hash, nonce: Bytes, mixHash: Hash): Hash {
  cacheless ??= instantiateWasm<EthashModule>('ethash')
  writeInput(cacheless, sealHash, littleEndian(nonce), mixHash)
  cacheless.computeFinalHash()
  return readOutput(cacheless)
}

/** One epoch's cache, in a WebAssembly memory of its own. Fill `bytes`, or call `generate`, before use. */
export class LightCache {
  readonly bytes: Bytes
  private readonly wasm = instantiateWasm<EthashModule>('ethash')
  private readonly epoch: number
  private readonly datasetPages: number

  constructor(epoch: number) {
    const rows = unitsIn(CACHE, epoch)
    const start = this.wasm.reserveCache(rows)
    this.bytes = Buffer.from(this.wasm.memory.buffer, start, rows * CACHE.unitBytes)
    this.epoch = epoch
    this.datasetPages = unitsIn(DATASET, epoch)
  }

  generate(): void {
    let seed = ZERO_HASH
    for (let i = 0; i < this.epoch; i++) seed = keccak256(seed)
    writeInput(this.wasm, seed)
    this.wasm.generateCache()
  }

  mixHash(sealHash: Hash, nonce: Bytes): Hash {
    writeInput(this.wasm, sealHash, littleEndian(nonce))
    this.wasm.computeMixHash(this.datasetPages)
    return readOutput(this.wasm)
  }
}
