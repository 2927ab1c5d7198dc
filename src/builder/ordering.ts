import { effectiveTip, type Transaction } from '../primitives/transaction.ts'
import { Heap } from '../runtime/heap.ts'

/**
 * Merges accounts' transactions, each list in nonce order, so that the best tip always comes next. Equal tips keep the
 * order of the lists. A list ends at its first transaction that cannot pay the base fee.
 */
export function* orderByTip<Item extends { readonly tx: Transaction }>(
  accounts: readonly (readonly Item[])[],
  baseFeePerGas: bigint | undefined,
): Generator<Item> {
  const heads = new Heap<{ item: Item; account: number; index: number; tip: bigint }>(
    (a, b) => a.tip > b.tip || (a.tip === b.tip && a.account < b.account),
  )
  const offer = (account: number, index: number): void => {
    const item = accounts[account]?.[index]
    const tip = item ? effectiveTip(item.tx, baseFeePerGas) : -1n
    if (item && tip >= 0n) heads.push({ item, account, index, tip })
  }
  for (const account of accounts.keys()) offer(account, 0)
  for (let best = heads.pop(); best; best = heads.pop()) {
    yield best.item
    offer(best.account, best.index + 1)
  }
}
