import { effectiveTip } from '../../primitives/transaction.ts'
import { type ExecutedBlock, gasUsedBy } from '../json/receipt.ts'

export const ascending = (a: bigint, b: bigint): number => (a < b ? -1 : Number(a > b))

/** The tip paid at each percentile of a block's gas, cheapest first. Zeros for an empty block. */
export function tipPercentiles(
  { block, receipts }: Omit<ExecutedBlock, 'senders'>,
  percentiles: readonly number[],
): bigint[] {
  const { baseFeePerGas, gasUsed } = block.header
  const paid = block.transactions
    .map((tx, index) => ({ tip: effectiveTip(tx, baseFeePerGas), gas: Number(gasUsedBy(receipts, index)) }))
    .sort((a, b) => ascending(a.tip, b.tip))
  let gasSoFar = 0
  const steps = paid.map(({ tip, gas }) => {
    gasSoFar += gas
    return { tip, upTo: gasSoFar }
  })
  return percentiles.map((percent) => {
    const threshold = Math.floor((Number(gasUsed) * percent) / 100)
    return steps.find(({ upTo }) => upTo >= threshold)?.tip ?? 0n
  })
}
