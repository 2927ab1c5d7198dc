import { type Address, type Bytes, fromHex } from '../primitives/bytes.ts'

const PREFIX = fromHex('ef0100')
const DESIGNATOR_BYTES = PREFIX.length + 20

/** EIP-7702: the code of an account that runs another's. */
export function delegationCode(delegate: Address): Bytes {
  return Buffer.concat([PREFIX, delegate])
}

/** Undefined unless the code is a delegation. */
export function delegateOf(code: Bytes): Address | undefined {
  const delegates = code.length === DESIGNATOR_BYTES && PREFIX.equals(code.subarray(0, PREFIX.length))
  return delegates ? code.subarray(PREFIX.length) : undefined
}
