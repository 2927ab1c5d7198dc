// Where a chain keeps its keys: in the storage of one account, so that whatever covers the state covers them.
import {
  type Address,
  EMPTY_BYTES,
  fromBigInt,
  fromHex,
  type Hash,
  isZero,
  padLeft,
  toBigInt,
} from '../../primitives/bytes.ts'
import { keccak256 } from '../../primitives/keccak.ts'
import { MAX_ENCODED_KEY_BYTES } from '../../primitives/klaytn/types.ts'
import type { SlotWrite } from '../../primitives/world-state.ts'
import { type AccountKey, AccountKeyError, FAIL_KEY, KeyType, LEGACY_KEY } from './key.ts'
import { decodeAccountKey, encodeAccountKey } from './rlp.ts'

/** "KEYS" in ASCII. It has no code and no known private key, so only the protocol writes to it. */
export const KEY_REGISTRY: Address = fromHex('0x000000000000000000000000000000004b455953')

const SLOT_BYTES = 32

/** Holds the length of the account's encoded key, which fills the slots that follow. Zero stands for Legacy. */
export function lengthSlotOf(address: Address): Hash {
  return keccak256(padLeft(address, SLOT_BYTES))
}

/** The slots of the key itself, given the value of the length slot. */
export function keySlotsOf(address: Address, length: Hash): Hash[] {
  const bytes = Math.min(Number(toBigInt(length)), MAX_ENCODED_KEY_BYTES)
  const first = toBigInt(lengthSlotOf(address)) + 1n
  const slotAt = (index: number): Hash => fromBigInt(BigInt.asUintN(256, first + BigInt(index)), SLOT_BYTES)
  return Array.from({ length: Math.ceil(bytes / SLOT_BYTES) }, (_, index) => slotAt(index))
}

/** From the values of those slots. Only a genesis file can have put something else there, and that counts as Fail. */
export function keyFromSlots(length: Hash, values: readonly Hash[]): AccountKey {
  if (values.length === 0) return LEGACY_KEY
  try {
    return decodeAccountKey(Buffer.concat(values).subarray(0, Number(toBigInt(length))))
  } catch (error) {
    if (error instanceof AccountKeyError) return FAIL_KEY
    throw error
  }
}

/** @example readStoredKey(address, (slot) => state.storage(KEY_REGISTRY, slot)) */
export function readStoredKey(address: Address, read: (slot: Hash) => Hash): AccountKey {
  const length = read(lengthSlotOf(address))
  return isZero(length) ? LEGACY_KEY : keyFromSlots(length, keySlotsOf(address, length).map(read))
}

/** The writes that store a key and clear what is left of the one before, which `read` shows. */
export function writesForKey(address: Address, key: AccountKey, read: (slot: Hash) => Hash): SlotWrite[] {
  const bytes = key.type === KeyType.legacy ? EMPTY_BYTES : encodeAccountKey(key)
  const head = { slot: lengthSlotOf(address), value: fromBigInt(BigInt(bytes.length), SLOT_BYTES) }
  const before = read(head.slot)
  const slots = keySlotsOf(address, before.compare(head.value) > 0 ? before : head.value)
  const padded = Buffer.concat([bytes], slots.length * SLOT_BYTES)
  const valueAt = (index: number): Hash => padded.subarray(index * SLOT_BYTES, (index + 1) * SLOT_BYTES)
  return [head, ...slots.map((slot, index) => ({ slot, value: valueAt(index) }))]
}
