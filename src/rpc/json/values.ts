import { type Bytes, type Hex, toHex, toQuantity } from '../../primitives/bytes.ts'

/** Members that are undefined are left out of the reply. */
export type JsonObject = Record<string, unknown>

export function quantityIfAny(value: bigint | number | undefined): Hex | undefined {
  return value === undefined ? undefined : toQuantity(value)
}

export function hexIfAny(bytes: Bytes | undefined): Hex | undefined {
  return bytes && toHex(bytes)
}
