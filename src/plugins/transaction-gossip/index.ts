import type { PluginContext } from '../../plugin/context.ts'
import { definePlugin } from '../../plugin/plugin.ts'
import { MINUTE_MS, SECOND_MS } from '../../runtime/units.ts'
import { TxPool } from '../txpool/service.ts'

/** A shorter sync is over in moments, and a transaction that we ignore is not offered again. */
const FAR_BEHIND_BLOCKS = 64
const OLD_HEAD_MS = 10 * MINUTE_MS

/** The height of a sync is a peer's claim, so the age of our own head must bear it out. */
function isFarBehind({ node, chain, clock }: PluginContext): boolean {
  if (chain.stateDownload()) return true
  const progress = node.sync.progress()
  if (!progress || progress.highestBlock - progress.currentBlock <= FAR_BEHIND_BLOCKS) return false
  return clock.now() - Number(chain.head().timestamp) * SECOND_MS > OLD_HEAD_MS
}

export default definePlugin({
  name: 'transaction-gossip',
  description: 'Exchanges pending transactions with peers',
  startWhen: { plugins: ['txpool'] },
  async start(context) {
    const { TransactionGossip } = await import('../../gossip/transaction-gossip.ts')
    const { recoverSigners } = await import('../../txpool/check-jobs.ts')
    const { eth, writer, jobs, services } = context.node
    const pool = services.get(TxPool)
    const gossip = new TransactionGossip(
      { eth, pool, chain: context.chain, updates: writer.updates, isFarBehind: () => isFarBehind(context) },
      context,
    )
    context.onStop(() => gossip.stop())
    // Threads start with their first job, and the first transaction or block from a peer should not wait for that.
    const stopWatching = eth.joined.subscribe(() => {
      stopWatching()
      // If they cannot start now, the next job tries again.
      jobs
        .run(recoverSigners, [], { urgent: true })
        .catch((error) => context.log.debug('Threads did not start', { error }))
    })
  },
})
