import type { Address, Bytes, Hash } from '../primitives/bytes.ts'
import { keccak256 } from '../primitives/keccak.ts'
import { encodeRlp } from '../primitives/rlp-encode.ts'

const CREATE2_PREFIX = Buffer.of(0xff)

/** Where a transaction or CREATE puts a contract. */
export function contractAddress(creator: Address, nonce: bigint): Address {
  return keccak256(encodeRlp([creator, nonce])).subarray(12)
}

/** EIP-1014: where CREATE2 puts it. */
export function saltedContractAddress(creator: Address, salt: Hash, initcode: Bytes): Address {
  return keccak256(Buffer.concat([CREATE2_PREFIX, creator, salt, keccak256(initcode)])).subarray(12)
}
