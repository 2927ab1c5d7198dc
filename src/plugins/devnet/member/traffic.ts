import { keccak256, type PluginContext } from '../../../plugin/index.ts'
import { BLANK_TRANSACTION, TxType } from '../../../primitives/transaction.ts'
import { signTransaction } from '../../../primitives/transaction-codec.ts'
import { randomInt } from '../../../runtime/random.ts'
import { SECOND_MS } from '../../../runtime/units.ts'
import { TxPool } from '../../txpool/service.ts'
import { trafficAccounts } from '../keys.ts'

/** Each sender has this chance of sending in each second, which makes two transactions a second in all. */
const CHANCE = 0.5
/** While no blocks are sealed, the pool must not fill up. */
const MAX_PENDING = 64
/** Bounds the growth of the state. */
const RECIPIENTS = 1000
const GWEI = 10n ** 9n
const TRANSFER_GAS = 21_000n

/** Small transfers, so that blocks have something in them. */
export function startTraffic({ chain, node, random, tasks, log }: PluginContext): void {
  const pool = node.services.get(TxPool)
  const senders = trafficAccounts()
  tasks.every('send traffic', SECOND_MS, async () => {
    if (pool.counts().pending >= MAX_PENDING) return
    for (const { address, key } of senders.filter(() => random.float() < CHANCE)) {
      const fields = {
        ...BLANK_TRANSACTION,
        type: TxType.dynamicFee,
        chainId: chain.config.chainId,
        nonce: pool.nextNonce(address),
        to: keccak256(Buffer.from(`recipient ${randomInt(random, RECIPIENTS)}`)).subarray(-address.length),
        value: GWEI * BigInt(1 + randomInt(random, 1_000_000)),
        gasLimit: TRANSFER_GAS,
        maxPriorityFeePerGas: GWEI,
        maxFeePerGas: 2n * (chain.head().baseFeePerGas ?? 0n) + GWEI,
      }
      await pool
        .addLocal(signTransaction(fields, key).raw)
        .catch((error) => log.debug('Traffic was refused', { error }))
    }
  })
}
