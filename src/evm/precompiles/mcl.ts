// The mcl-wasm package's own wrapper starts asynchronously and holds one curve for the whole process. Execution is
// synchronous and needs two curves, so this file instantiates the package's WebAssembly itself, once for each, and
// calls mcl's C interface. The package is pinned to an exact version for that reason.

import { readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import type { Bytes } from '../../primitives/bytes.ts'
import { assert, expectDefined } from '../../runtime/errors.ts'
import { lazy } from '../../runtime/lazy.ts'
import { assureFreeFiles } from '../../runtime/loading.ts'
import { KiB } from '../../runtime/units.ts'

/** An address in the library's memory. */
export type Pointer = number

type FunctionName =
  | `mclBn_${'init' | `${'set' | 'get'}ETHserialization` | 'setMapToMode' | 'verifyOrderG1' | 'verifyOrderG2'}`
  | `mclBn_${'millerLoopVec' | 'finalExp'}`
  | `mclBn${'G1' | 'G2'}_${'clear' | 'isValid' | 'isValidOrder' | 'isZero' | 'normalize'}`
  | `mclBn${'G1' | 'G2'}_${'add' | 'mul' | 'mulVec'}`
  | `mclBnFp_${'clear' | 'setInt32' | 'serialize' | 'deserialize' | 'mapToG1'}`
  | 'mclBnFr_setBigEndianMod'
  | 'mclBnFp2_mapToG2'
  | 'mclBnGT_isOne'
  | '__wasm_call_ctors'
  | 'malloc'
  | 'free'

export const FP_BYTES = 48
export const FR_BYTES = 32
export const GT_BYTES = 12 * FP_BYTES

/** mcl checks that its caller agrees on the sizes of its two fields: ten times the limbs of one, plus the other's. */
const COMPILED_SIZES = 46
const RFC_9380_MAP = 5
const INITIAL_PAGES = 32
/** Room for the longest single value that is passed in or out. */
const EXCHANGE_BYTES = 1 * KiB

const compiledModule = lazy(() => {
  assureFreeFiles()
  const source = readFileSync(createRequire(import.meta.url).resolve('mcl-wasm/dist/mcl_c.js'), 'latin1')
  const base64 = expectDefined(/wasmBase64 = '([^']+)'/.exec(source)?.[1], 'the WebAssembly of mcl-wasm')
  return new WebAssembly.Module(Buffer.from(base64, 'base64'))
})

/** One instance of the library, set up for one curve, with no implicit subgroup checks. */
export class Mcl {
  readonly c: Record<FunctionName, (...args: number[]) => number>
  private readonly memory = new WebAssembly.Memory({ initial: INITIAL_PAGES })
  private readonly exchange: Pointer
  private readonly allocations: Pointer[] = []
  /** mcl has Ethereum's big-endian encodings for BLS12-381 only. */
  private readonly littleEndian: boolean
  private view: Bytes = Buffer.alloc(0)

  constructor(curveType: number) {
    this.c = new WebAssembly.Instance(compiledModule(), { env: { memory: this.memory } }).exports as Mcl['c']
    this.c.__wasm_call_ctors()
    assert(this.c.mclBn_init(curveType, COMPILED_SIZES) === 0, 'mcl knows the curve')
    this.c.mclBn_setETHserialization(1)
    this.littleEndian = this.c.mclBn_getETHserialization() === 0
    // Only BLS12-381 has precompiles that map to the curve.
    this.c.mclBn_setMapToMode(RFC_9380_MAP)
    this.c.mclBn_verifyOrderG1(0)
    this.c.mclBn_verifyOrderG2(0)
    this.exchange = this.c.malloc(EXCHANGE_BYTES)
  }

  /** Frees whatever `work` allocates. */
  scoped<T>(work: () => T): T {
    try {
      return work()
    } finally {
      for (const pointer of this.allocations.splice(0).reverse()) this.c.free(pointer)
    }
  }

  allocate(bytes: number): Pointer {
    const pointer = this.c.malloc(bytes)
    assert(pointer !== 0, 'mcl has memory')
    this.allocations.push(pointer)
    return pointer
  }

  /** Copies a short value in. It stays until the next value is passed in or out. */
  put(bytes: Bytes): Pointer {
    this.heap().set(bytes, this.exchange)
    return this.exchange
  }

  /** Sets a field element from big-endian bytes. False unless they are less than the modulus. */
  readElement(to: Pointer, bytes: Bytes): boolean {
    const from = this.put(bytes)
    if (this.littleEndian)
      this.heap()
        .subarray(from, from + bytes.length)
        .reverse()
    return this.c.mclBnFp_deserialize(to, from, bytes.length) !== 0
  }

  /** A big-endian view, which lasts until the next value is passed in or out. */
  encodeElement(element: Pointer): Bytes {
    const length = this.c.mclBnFp_serialize(this.exchange, EXCHANGE_BYTES, element)
    const bytes = this.heap().subarray(this.exchange, this.exchange + length)
    return this.littleEndian ? bytes.reverse() : bytes
  }

  /** A view becomes empty when the memory grows. */
  private heap(): Bytes {
    if (this.view.length === 0) this.view = Buffer.from(this.memory.buffer)
    return this.view
  }
}
