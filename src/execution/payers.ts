// Who pays for a transaction's gas: its sender, a fee payer, or both.
import type { JournaledState } from '../evm/journaled-state.ts'
import type { LiveAccount } from '../evm/live-account.ts'
import { toChecksumAddress } from '../primitives/checksum-address.ts'
import { InvalidTransactionError } from '../primitives/invalid-transaction.ts'
import { sponsoredCost, sponsoredShare } from '../primitives/klaytn/types.ts'
import { maxCost, type TransactionFields } from '../primitives/transaction.ts'

function shortfall({ address, balance }: LiveAccount, cost: bigint): string {
  return `address ${toChecksumAddress(address)} have ${balance} want ${cost}`
}

export function checkFunds(state: JournaledState, tx: TransactionFields, sender: LiveAccount): void {
  let cost = maxCost(tx)
  if (tx.klaytn?.sponsorship) {
    const feePayer = state.accountAt(tx.klaytn.sponsorship.feePayer)
    const sponsored = sponsoredCost(tx)
    if (feePayer.balance < sponsored) {
      const detail = shortfall(feePayer, sponsored)
      throw new InvalidTransactionError('FEE_PAYER_FUNDS', `insufficient funds of the fee payer: ${detail}`)
    }
    cost -= sponsored
  }
  if (sender.balance >= cost) return
  const detail = shortfall(sender, cost)
  throw new InvalidTransactionError('INSUFFICIENT_FUNDS', `insufficient funds for gas * price + value: ${detail}`)
}

/** Takes a fee from those who pay it or, if it is negative, gives it back in the same shares. */
export function chargeFee(state: JournaledState, tx: TransactionFields, sender: LiveAccount, fee: bigint): void {
  const sponsorship = tx.klaytn?.sponsorship
  if (sponsorship) {
    const share = sponsoredShare(sponsorship, fee)
    state.addBalance(state.accountAt(sponsorship.feePayer), -share)
    state.addBalance(sender, share - fee)
  } else state.addBalance(sender, -fee)
}
