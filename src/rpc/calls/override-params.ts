import {
  asAddress,
  asData,
  asHash,
  asIndex,
  asQuantity,
  asUint64,
  asWithdrawals,
  BadValue,
  entriesOf,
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

export const asBlockOverrides = objectOf({
  number: optional(asIndex),
  difficulty: optional(asQuantity),
  time: optional(asUint64),
  gasLimit: optional(asUint64),
  feeRecipient: optional(asAddress),
  prevRandao: optional(asHash),
  baseFeePerGas: optional(asQuantity),
  blobBaseFee: optional(asQuantity),
  beaconRoot: optional(asHash),
  withdrawals: optional(asWithdrawals),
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
