import { Buffer } from 'node:buffer'
import { type Bytes, EMPTY_BYTES, type Hash } from '../primitives/bytes.ts'
import type { Rules } from '../primitives/rules.ts'
import { KeelsonError } from '../runtime/errors.ts'
import { instantiateWasm } from '../runtime/package-files.ts'
import { GiB, KiB, MiB } from '../runtime/units.ts'
import { fixedGas, opcodeAt } from './opcodes.ts'
import { readBigInt, readWord, WORD_BYTES, type Word, writeBigInt, writeWord } from './word.ts'

/** The exports of assembly/evm. All but the set-up functions act on the innermost frame. */
interface Core {
  memory: WebAssembly.Memory
  TOP_OFFSET: WebAssembly.Global
  MEMORY_OFFSET: WebAssembly.Global
  heapStart(): number
  defineOpcode(opcode: number, gas: number, pops: number, pushes: number, inHost: boolean): void
  setExponentByteGas(gas: number): void
  programBytes(codeSize: number): number
  createProgram(at: number, codeSize: number): number
  openFrame(at: number, program: number, input: number, inputSize: number, gas: bigint): number
  closeFrame(): number
  resumeFrame(program: number, returnDataSize: number, gasBack: bigint): void
  keepAnswer(): void
  run(sliceGas: number): number
  step(): number
  gasLeft(): bigint
  takeGas(amount: bigint): void
  charge(amount: number): number
  expand(offset: number, length: number): number
  programCounter(): number
  nextOpcode(): number
  memorySize(): number
}

/** Bytes in the machine's own memory. */
export interface Span {
  readonly start: number
  readonly length: number
}

/** Code that is worth keeping analysed, and how to get it when it is not. */
export interface CachedCode {
  readonly codeKey: Word
  readCode(): Bytes
}

const PAGE_BYTES = 64 * KiB
/** The cache of code is emptied between transactions once it holds this much: a few thousand contracts. */
const KEPT_CODE_BYTES = 32 * MiB
/**
 * Room for all the code that a transaction can reach under EIP-7825's cap, so that none can make cheap, warm calls load
 * the same code again and again. Pages cost nothing until they are used.
 */
const PROGRAM_CACHE_BYTES = 192 * MiB
/** Keeps addresses positive as 32-bit integers. A single frame would need trillions of gas to get here. */
const MAX_MEMORY_BYTES = 2 * GiB - PAGE_BYTES
/** Growing has a high fixed cost, so frames get twice the room that they ask for, and at least this. */
const MIN_GROWTH_BYTES = 4 * MiB
/** Up to this, a loop is faster than making a view to copy from. */
const SHORT_COPY_BYTES = 64
/** More memory than any gas can pay for. */
const MAX_SIZE = 2 ** 40
/** WebAssembly memory never shrinks, so a machine that has used this much for code or for frames is not reused. */
const MAX_IDLE_BYTES = 128 * MiB

/**
 * The WebAssembly interpreter and its memory: a cache of analysed code, then the call data of the outermost call, then
 * the open frames. If the cache fills during a call it is emptied, and suspended frames load their code again as they resume.
 */
export class Machine {
  readonly core: Core
  private bytes: Bytes = EMPTY_BYTES
  private units: Uint16Array = new Uint16Array()
  private digits: Uint32Array = new Uint32Array()
  private limbs: BigUint64Array = new BigUint64Array()
  private rules: Rules | undefined
  private readonly programs = new Map<Word, number>()
  private readonly cacheStart: number
  private readonly cacheEnd: number
  private cacheFree: number
  private readonly topOffset: number
  private readonly memoryOffset: number
  /** The address of the innermost frame. */
  private frame = 0

  constructor() {
    // A copy, because the engine keeps a module's exports in a kind of object that is slow to read.
    this.core = { ...instantiateWasm<Core>('evm', { frame: { reserve: (end: number) => this.reserve(end) } }) }
    this.topOffset = this.core.TOP_OFFSET.value
    this.memoryOffset = this.core.MEMORY_OFFSET.value
    this.cacheStart = this.core.heapStart()
    this.cacheFree = this.cacheStart
    this.cacheEnd = this.cacheStart + PROGRAM_CACHE_BYTES
    this.reserve(this.cacheEnd)
  }

  get isWorthKeeping(): boolean {
    return Math.max(this.cacheFree - this.cacheStart, this.bytes.length - this.cacheEnd) <= MAX_IDLE_BYTES
  }

  /** Call it before each outermost call. `hostOpcodes` has an entry for each opcode that the interpreter should hand back. */
  configure(rules: Rules, hostOpcodes: readonly unknown[]): void {
    if (rules !== this.rules || this.cacheFree - this.cacheStart > KEPT_CODE_BYTES) this.clearCache()
    if (rules === this.rules) return
    this.rules = rules
    this.core.setExponentByteGas(rules.exponentByteGas)
    for (let code = 0; code < 256; code++) {
      const { pops = 0, pushes = 0 } = opcodeAt(rules, code) ?? {}
      this.core.defineOpcode(code, fixedGas(rules, code), pops, pushes, hostOpcodes[code] !== undefined)
    }
  }

  /** Copies in the input of an outermost call. Its frame can start where the span ends. */
  placeInput(input: Bytes): Span {
    this.reserve(this.cacheEnd + input.length)
    this.bytes.set(input, this.cacheEnd)
    return { start: this.cacheEnd, length: input.length }
  }

  /** Where a child of the innermost frame can start. */
  freeSpace(): number {
    return this.memoryStart + this.core.memorySize()
  }

  /** Opens a frame on a contract's code. */
  openContract(at: number, code: CachedCode, input: Span, gas: bigint): void {
    this.frame = this.core.openFrame(at, this.cachedProgram(code), input.start, input.length, gas)
  }

  /** Opens a frame on code that runs once, which is kept beside the frame and goes with it. */
  openInitcode(at: number, initcode: Span, gas: bigint): void {
    const end = at + this.core.programBytes(initcode.length)
    this.reserve(end)
    const to = this.core.createProgram(at, initcode.length)
    this.bytes.copyWithin(to, initcode.start, initcode.start + initcode.length)
    this.frame = this.core.openFrame(end, at, 0, 0, gas)
  }

  /** Returns the gas that the frame had left. */
  close(): bigint {
    const gas = this.core.gasLeft()
    this.frame = this.core.closeFrame()
    return gas
  }

  /** Readies the innermost frame to go on after a call. Its code is undefined if it is initcode. */
  resume(code: CachedCode | undefined, returnDataSize: number, gasBack: bigint): void {
    this.core.resumeFrame(code ? this.cachedProgram(code) : 0, returnDataSize, gasBack)
  }

  /** Returns false, leaving the gas below zero, if there was not enough. */
  charge(gas: number): boolean {
    return this.core.charge(gas) !== 0
  }

  /** Charges for the frame's memory to cover a range, and grows it. Also false if an earlier charge failed. */
  expand(offset: number, length: number): boolean {
    return this.core.expand(offset, length) !== 0
  }

  /** An offset, length or count. Anything above `MAX_SIZE` reads as that. */
  popSize(): number {
    const { digits } = this
    const at = this.pop() >> 2
    let high = 0
    for (let i = 2; i < 8; i++) high |= digits[at + i] as number
    const low = digits[at] as number
    const next = digits[at + 1] as number
    if (high !== 0) return MAX_SIZE
    return next === 0 ? low : Math.min(next * 2 ** 32 + low, MAX_SIZE)
  }

  popWord(): Word {
    return readWord(this.units, this.pop() >> 1)
  }

  popAddress(): Word {
    const at = this.pop() >> 1
    for (let i = 10; i < 16; i++) this.units[at + i] = 0
    return readWord(this.units, at)
  }

  popHash(): Hash {
    const { bytes } = this
    const last = this.pop() + WORD_BYTES - 1
    const hash = Buffer.allocUnsafe(WORD_BYTES)
    for (let i = 0; i < WORD_BYTES; i++) hash[i] = bytes[last - i] as number
    return hash
  }

  popBigInt(): bigint {
    return readBigInt(this.limbs, this.pop() >> 3)
  }

  pushWord(word: Word): void {
    writeWord(this.units, this.push() >> 1, word)
  }

  pushBigInt(value: bigint): void {
    writeBigInt(this.limbs, this.push() >> 3, value)
  }

  /** Bottom first. */
  stack(): bigint[] {
    const items: bigint[] = []
    const top = this.moveTop(0)
    for (let at = this.memoryStart - WORD_BYTES; at >= top; at -= WORD_BYTES) {
      items.push(readBigInt(this.limbs, at >> 3))
    }
    return items
  }

  /** A range of the frame's memory that `expand` has covered. */
  span(offset: number, length: number): Span {
    return { start: length === 0 ? 0 : this.memoryStart + offset, length }
  }

  /** Valid only until the machine next runs or grows. */
  view({ start, length }: Span): Bytes {
    return this.bytes.subarray(start, start + length)
  }

  copy(span: Span): Bytes {
    const { start, length } = span
    if (length === 0) return EMPTY_BYTES
    const { bytes } = this
    const copy = Buffer.allocUnsafe(length)
    if (length > SHORT_COPY_BYTES) copy.set(this.view(span))
    else for (let i = 0; i < length; i++) copy[i] = bytes[start + i] as number
    return copy
  }

  /** Fills the span from `source`, which reads as zeros past its end. */
  write({ start, length }: Span, source: Bytes, sourceOffset: number): void {
    const present = Math.max(0, Math.min(length, source.length - sourceOffset))
    if (present === source.length) this.bytes.set(source, start)
    else if (present > 0) source.copy(this.bytes, start, sourceOffset, sourceOffset + present)
    if (present < length) this.bytes.fill(0, start + present, start + length)
  }

  private get memoryStart(): number {
    return this.frame + this.memoryOffset
  }

  /** The stack grows downward. Returns the address of its top after the move. */
  private moveTop(bytes: number): number {
    const register = (this.frame + this.topOffset) >> 2
    const top = ((this.digits[register] as number) + bytes) | 0
    this.digits[register] = top
    return top
  }

  private push(): number {
    return this.moveTop(-WORD_BYTES)
  }

  private pop(): number {
    return this.moveTop(WORD_BYTES) - WORD_BYTES
  }

  private cachedProgram(source: CachedCode): number {
    const known = this.programs.get(source.codeKey)
    if (known !== undefined) return known
    const code = source.readCode()
    const size = this.core.programBytes(code.length)
    if (size > PROGRAM_CACHE_BYTES) {
      throw new KeelsonError('EVM_MEMORY_LIMIT', `a contract of ${code.length} bytes is too large to run`)
    }
    if (this.cacheFree + size > this.cacheEnd) this.clearCache()
    const program = this.cacheFree
    this.bytes.set(code, this.core.createProgram(program, code.length))
    this.cacheFree += size
    this.programs.set(source.codeKey, program)
    return program
  }

  private clearCache(): void {
    this.programs.clear()
    this.cacheFree = this.cacheStart
  }

  private reserve(end: number): void {
    if (end <= this.bytes.length) return
    if (end > MAX_MEMORY_BYTES) throw new KeelsonError('EVM_MEMORY_LIMIT', 'a call needs more than 2 GiB of memory')
    const { memory } = this.core
    const wanted = Math.min(end + Math.max(end - this.cacheEnd, MIN_GROWTH_BYTES), MAX_MEMORY_BYTES)
    memory.grow(Math.ceil((wanted - memory.buffer.byteLength) / PAGE_BYTES))
    this.bytes = Buffer.from(memory.buffer)
    this.units = new Uint16Array(memory.buffer)
    this.digits = new Uint32Array(memory.buffer)
    this.limbs = new BigUint64Array(memory.buffer)
  }
}
