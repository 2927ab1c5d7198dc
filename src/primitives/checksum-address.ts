import { type Address, type Hex, keyOf } from './bytes.ts'
import { keccak256 } from './keccak.ts'

/** EIP-55: the letter case of the digits is a checksum. */
export function toChecksumAddress(address: Address): Hex {
  const digits = keyOf(address)
  const mask = keyOf(keccak256(Buffer.from(digits)))
  return `0x${digits.replace(/[a-f]/g, (letter, at) => (mask.charAt(at) >= '8' ? letter.toUpperCase() : letter))}`
}
