import { ZERO_ADDRESS } from '../../primitives/bytes.ts'
import {
  asAddress,
  asData,
  asHash,
  asObject,
  asQuantity,
  asUint64,
  BadValue,
  entriesOf,
  listOf,
  objectOf,
  optional,
} from '../params.ts'

const asSlots = optional(entriesOf(asHash, asHash))

const asAccountFields = objectOf({
  balance: optional(asQuantity),
  nonce: optional(asUint64),
  code: optional(asData),
  state: asSlots,
  stateDiff: asSlots,
  movePrecompileToAddress: optional(asAddress),
})

export const asStateOverrides = entriesOf(asAddress, (value) => {
  const account = asAccountFields(value)
  if (account.state && account.stateDiff) throw new BadValue("has both 'state' and 'stateDiff'")
  return account
})

/** A contract can read it, so it must not be rounded. */
function asExactNumber(value: unknown): number {
  const number = Number(asQuantity(value))
  if (!Number.isSafeInteger(number)) throw new BadValue('hex number > 53 bits')
  return number
}

const asWithdrawalFields = objectOf({
  index: optional(asUint64, 0n),
  validatorIndex: optional(asUint64, 0n),
  address: optional(asAddress, ZERO_ADDRESS),
  amount: optional(asUint64, 0n),
})

export const asBlockOverrides = objectOf({
  number: optional(asExactNumber),
  difficulty: optional(asQuantity),
  time: optional(asUint64),
  gasLimit: optional(asUint64),
  feeRecipient: optional(asAddress),
  prevRandao: optional(asHash),
  baseFeePerGas: optional(asQuantity),
  blobBaseFee: optional(asQuantity),
  beaconRoot: optional(asHash),
  withdrawals: optional(listOf((value) => asWithdrawalFields(asObject(value)))),
})

export type StateOverrides = ReturnType<typeof asStateOverrides>
export type BlockOverrides = Partial<ReturnType<typeof asBlockOverrides>>

/** For a single call, which has no block around it to build. */
export function asCallBlockOverrides(value: unknown): BlockOverrides {
  const overrides = asBlockOverrides(value)
  if (overrides.beaconRoot || overrides.withdrawals) {
    throw new BadValue('only eth_simulateV1 can override "beaconRoot" and "withdrawals"')
  }
  return overrides
}
