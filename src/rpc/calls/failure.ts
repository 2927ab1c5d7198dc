import type { Halt } from '../../evm/message.ts'
import { type Bytes, toBigInt, toHex, toQuantity } from '../../primitives/bytes.ts'
import { RpcCode, RpcError, serverError } from '../errors.ts'

/** Wallets and libraries match on these words, which are the ones that geth uses. */
export const HALT_MESSAGES: Readonly<Record<Halt, string>> = {
  REVERTED: 'execution reverted',
  CALL_TOO_DEEP: 'max call depth exceeded',
  INSUFFICIENT_BALANCE: 'insufficient balance for transfer',
  NONCE_OVERFLOW: 'nonce uint64 overflow',
  OUT_OF_GAS: 'out of gas',
  STACK_UNDERFLOW: 'stack underflow',
  STACK_OVERFLOW: 'stack limit reached',
  INVALID_JUMP: 'invalid jump destination',
  INVALID_OPCODE: 'invalid opcode',
  WRITE_PROTECTION: 'write protection',
  RETURN_DATA_OUT_OF_BOUNDS: 'return data out of bounds',
  ADDRESS_COLLISION: 'contract address collision',
  INITCODE_TOO_LARGE: 'max initcode size exceeded',
  CODE_TOO_LARGE: 'max code size exceeded',
  RESERVED_CODE_PREFIX: 'invalid code: must not begin with 0xef',
  CODE_DEPOSIT_OUT_OF_GAS: 'contract creation code storage out of gas',
  PRECOMPILE_FAILED: 'precompile failed',
}

/** Solidity's `Error(string)` and `Panic(uint256)`. */
const ERROR_SELECTOR = 0x08c379a0
const PANIC_SELECTOR = 0x4e487b71
const SELECTOR_BYTES = 4
const WORD_BYTES = 32

const PANICS = new Map([
  [0x00n, 'generic panic'],
  [0x01n, 'assert(false)'],
  [0x11n, 'arithmetic underflow or overflow'],
  [0x12n, 'division or modulo by zero'],
  [0x21n, 'enum overflow'],
  [0x22n, 'invalid encoded storage byte array accessed'],
  [0x31n, 'out-of-bounds array access; popping on an empty array'],
  [0x32n, 'out-of-bounds access of an array or bytesN'],
  [0x41n, 'out of memory'],
  [0x51n, 'uninitialized function'],
])

/** Undefined for a custom error, and for data that is not well formed. */
export function revertReason(output: Bytes): string | undefined {
  if (output.length < SELECTOR_BYTES + WORD_BYTES) return undefined
  const selector = output.readUInt32BE(0)
  const body = output.subarray(SELECTOR_BYTES)
  const first = toBigInt(body, 0, WORD_BYTES)
  if (selector === PANIC_SELECTOR) return PANICS.get(first) ?? `unknown panic code: ${toQuantity(first)}`
  const start = Number(first) + WORD_BYTES
  if (selector !== ERROR_SELECTOR || start > body.length) return undefined
  const end = start + Number(toBigInt(body, start - WORD_BYTES, start))
  return end <= body.length ? body.toString('utf8', start, end) : undefined
}

/** A revert is code 3, with its raw bytes in `data`. */
export function haltError(halt: Halt, output: Bytes): RpcError {
  if (halt !== 'REVERTED') return serverError(HALT_MESSAGES[halt])
  const reason = revertReason(output)
  return new RpcError(
    RpcCode.reverted,
    HALT_MESSAGES[halt] + (reason === undefined ? '' : `: ${reason}`),
    toHex(output),
  )
}
