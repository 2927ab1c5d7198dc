import { type Account, decodeAccount, encodeSlimAccount } from '../primitives/account.ts'
import { type Address, type Bytes, EMPTY_BYTES, type Hash, padLeft, trimLeadingZeros } from '../primitives/bytes.ts'
import { keccak256 } from '../primitives/keccak.ts'
import { decodeWith, type RlpReader } from '../primitives/rlp-decode.ts'
import { encodeRlp } from '../primitives/rlp-encode.ts'
import { asDamage } from '../store/database.ts'

export interface SlotChange {
  /** Undefined when the slot went with its destroyed account: the state keeps only hashes of slots. */
  readonly slot: Hash | undefined
  readonly slotHash: Hash
  readonly before: Hash
  readonly after: Hash
}

/** What a block did to one account. A block's changes are its undo record, and read forward they redo it. */
export interface AccountChange {
  readonly address: Address
  readonly before: Account | undefined
  readonly after: Account | undefined
  readonly slots: readonly SlotChange[]
}

/** An account as the database keeps it, where no account is no bytes. */
export function packAccount(account: Account | undefined): Bytes {
  return account ? encodeSlimAccount(account) : EMPTY_BYTES
}

export function unpackAccount(packed: Bytes | undefined): Account | undefined {
  try {
    return packed?.length ? decodeAccount(packed) : undefined
  } catch (error) {
    throw asDamage(error, 'an account')
  }
}

export function encodeChanges(changes: readonly AccountChange[]): Bytes {
  return encodeRlp(
    changes.map(({ address, before, after, slots }) => [
      address,
      packAccount(before),
      packAccount(after),
      slots.map((change) => [
        change.slot ?? [change.slotHash],
        trimLeadingZeros(change.before),
        trimLeadingZeros(change.after),
      ]),
    ]),
  )
}

function readSlotChange(fields: RlpReader): SlotChange {
  const slot = fields.nextIsList ? undefined : fields.hash()
  const slotHash = slot ? keccak256(slot) : fields.record((wrapped) => wrapped.hash())
  return { slot, slotHash, before: padLeft(fields.bytes(), 32), after: padLeft(fields.bytes(), 32) }
}

function readAccountChange(fields: RlpReader): AccountChange {
  return {
    address: fields.address(),
    before: unpackAccount(fields.bytes()),
    after: unpackAccount(fields.bytes()),
    slots: fields.listOf((slots) => slots.record(readSlotChange)),
  }
}

export function decodeChanges(record: Bytes): AccountChange[] {
  return decodeWith(record, (reader) => reader.listOf((changes) => changes.record(readAccountChange)))
}
