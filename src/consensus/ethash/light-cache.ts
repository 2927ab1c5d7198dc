// The JavaScript side of assembly/ethash.
import { type Bytes, copyOf, type Hash, ZERO_HASH } from '../../primitives/bytes.ts'
import { keccak256 } from '../../primitives/keccak.ts'
import { instantiateWasm } from '../../runtime/package-files.ts'
import { GiB, KiB, MiB } from '../../runtime/units.ts'

interface EthashModule {
  memory: WebAssembly.Memory
  MAX_SEALS: WebAssembly.Global
  INPUT: WebAssembly.Global
  OUTPUT: WebAssembly.Global
  reserveCache(rows: number): number
  generateCache(): void
  computeMixHashes(seals: number, datasetPages: number): void
  computeFinalHash(): void
}

/** What a miner tried. */
export interface Work {
  readonly sealHash: Hash
  readonly nonce: Bytes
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

const readOutput = (wasm: EthashModule, index = 0): Hash =>
  copyOf(new Uint8Array(wasm.memory.buffer, wasm.OUTPUT.value + 32 * index, 32))
const littleEndian = (nonce: Bytes): Bytes => Buffer.from(nonce).reverse()

let cacheless: EthashModule | undefined

/** The hash that must meet the difficulty. It takes `mixHash` on trust, and so needs no cache. */
export function finalHash({ sealHash, nonce }: Work, mixHash: Hash): Hash {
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

  /** The mix hash of each piece of work. Several together take about half the time each. */
  mixHashes(work: readonly Work[]): Hash[] {
    const { wasm } = this
    const hashes: Hash[] = []
    while (hashes.length < work.length) {
      const batch = work.slice(hashes.length, hashes.length + wasm.MAX_SEALS.value)
      writeInput(wasm, ...batch.flatMap(({ sealHash, nonce }) => [sealHash, littleEndian(nonce)]))
      wasm.computeMixHashes(batch.length, this.datasetPages)
      for (let i = 0; i < batch.length; i++) hashes.push(readOutput(wasm, i))
    }
    return hashes
  }
}
