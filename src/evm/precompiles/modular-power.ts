// The engine's big integers are native code, and win for long moduli. For short ones, allocating each product costs
// far more than the gas allows, so those go to WebAssembly.
import { type Bytes, fromBigInt, toBigInt, trimLeadingZeros } from '../../primitives/bytes.ts'
import { lazy } from '../../runtime/lazy.ts'
import { instantiateWasm } from '../../runtime/package-files.ts'

type Place = 'MODULUS' | 'BASE' | 'RESULT' | 'EXPONENT'

interface MontgomeryModule extends Record<Place | 'MAX_BYTES' | 'EXPONENT_BYTES', WebAssembly.Global> {
  memory: WebAssembly.Memory
  begin(bytes: number): void
  raise(bytes: number): void
  finish(): void
}

const montgomery = lazy(() => {
  const wasm = instantiateWasm<MontgomeryModule>('modexp')
  const view = (place: Place, length: WebAssembly.Global): Bytes =>
    Buffer.from(wasm.memory.buffer, wasm[place].value, length.value)
  return {
    ...wasm,
    modulus: view('MODULUS', wasm.MAX_BYTES),
    base: view('BASE', wasm.MAX_BYTES),
    result: view('RESULT', wasm.MAX_BYTES),
    exponent: view('EXPONENT', wasm.EXPONENT_BYTES),
    limit: 1n << BigInt(8 * wasm.MAX_BYTES.value),
  }
})

/** Fixed windows of four bits. */
function windowedPower(base: bigint, exponent: Bytes, reduce: (value: bigint) => bigint): bigint {
  const powers = [reduce(1n), reduce(base)]
  const powerOf = (digit: number): bigint => {
    powers[digit] ??= reduce(powerOf(digit - 1) * (powers[1] as bigint))
    return powers[digit]
  }
  let result = powerOf(0)
  for (let i = 0; i < 2 * exponent.length; i++) {
    for (let bit = 0; bit < 4 && result > 1n; bit++) result = reduce(result * result)
    const digit = ((exponent[i >> 1] as number) >> (i % 2 === 0 ? 4 : 0)) & 15
    if (digit !== 0) result = reduce(result * powerOf(digit))
  }
  return result
}

function powerModuloOdd(base: bigint, exponent: Bytes, modulus: bigint): bigint {
  const wasm = montgomery()
  const length = 4 * Math.ceil(modulus.toString(16).length / 8)
  const bits = BigInt(8 * length)
  wasm.modulus.set(fromBigInt(modulus, length).reverse())
  wasm.base.set(fromBigInt((base << bits) % modulus, length).reverse())
  wasm.result.set(fromBigInt((1n << bits) % modulus, length).reverse())
  wasm.begin(length)
  for (let at = 0; at < exponent.length; at += wasm.exponent.length) wasm.raise(exponent.copy(wasm.exponent, 0, at))
  wasm.finish()
  return toBigInt(wasm.result.subarray(0, length).reverse())
}

/** Modulo 2^bits, powers of an odd number repeat every 2^bits, and those of an even one are zero from `bits` on. */
function powerModuloTwos(base: bigint, exponent: Bytes, bits: number): bigint {
  const tail = exponent.subarray(-Math.ceil(bits / 8))
  if (base % 2n === 0n && tail.length < exponent.length) return 0n
  return windowedPower(base, tail, (value) => BigInt.asUintN(bits, value))
}

/** Of an odd number, modulo 2^bits, by Newton's method. */
function inverseModuloTwos(odd: bigint, bits: number): bigint {
  let inverse = 1n
  for (let known = 1; known < bits; known *= 2) inverse = BigInt.asUintN(2 * known, inverse * (2n - odd * inverse))
  return inverse
}

/** The exponent is big-endian, and the modulus is not zero. */
export function modularPower(base: bigint, paddedExponent: Bytes, modulus: bigint): bigint {
  const exponent = trimLeadingZeros(paddedExponent)
  if (exponent.length <= 1 || modulus >= montgomery().limit) {
    return windowedPower(base, exponent, (value) => value % modulus)
  }
  // Montgomery's method needs an odd modulus. The Chinese remainder theorem brings back the factors of two.
  const twos = (modulus & -modulus).toString(2).length - 1
  const odd = modulus >> BigInt(twos)
  const rest = powerModuloOdd(base, exponent, odd)
  if (twos === 0) return rest
  const gap = powerModuloTwos(base, exponent, twos) - rest
  return rest + odd * BigInt.asUintN(twos, gap * inverseModuloTwos(odd, twos))
}
