import { nextTimestamp } from '../../builder/timestamp.ts'
import { Setbacks } from '../../chain/setbacks.ts'
import { KeelsonError, type PluginContext } from '../../plugin/index.ts'
import { reportStalls } from '../../plugin/stalls.ts'
import { Bell } from '../../runtime/bell.ts'
import { Retrier } from '../../runtime/retry.ts'
import { SECOND_MS } from '../../runtime/units.ts'
import { Accounts } from '../accounts/service.ts'
import { Miner } from '../miner/service.ts'
import { TxPool } from '../txpool/service.ts'
import { DEV_MNEMONIC, devKeys } from './accounts.ts'
import type { devFlags } from './flags.ts'

type Context = PluginContext<typeof devFlags>

/** Does a consensus client's part: builds a block on the head, and makes it the head, safe and final. */
async function sealBlock({ chain, node, clock, random, log, isSet }: Context, { evenIfEmpty = false } = {}) {
  const miner = node.services.get(Miner)
  const parent = chain.head()
  const { block } = await miner.build(parent, {
    timestamp: nextTimestamp(parent, clock),
    // By default nobody earns the tips, so that tests can predict every balance.
    coinbase: isSet('miner.etherbase') ? miner.etherbase() : undefined,
    gasTarget: miner.gasTarget(),
    extraData: miner.extraData(),
    mixHash: random.bytes(32),
  })
  const { header, transactions, raw } = block
  if (transactions.length === 0 && !evenIfEmpty) return
  const { number, hash, gasUsed } = header
  const refusal =
    (await node.writer.importBlocks([raw], { head: 'keep' })).refusal ??
    (await node.writer.setHead({ head: hash, safe: hash, finalized: hash }))
  if (refusal) throw new KeelsonError(refusal.code, refusal.message)
  log.info('Sealed a block', { number, hash, transactions: transactions.length, gasUsed })
}

function sealOnDemand(context: Context, retrier: Retrier): void {
  const pool = context.node.services.get(TxPool)
  const bell = new Bell()
  pool.announceable.subscribe(() => bell.ring())
  // One block may not hold them all.
  context.node.writer.updates.subscribe(() => bell.ring())
  context.tasks.spawnEssential('seal', async (signal) => {
    for (; ; await bell.wait(signal)) {
      if (pool.counts().pending > 0) await retrier.run(signal, () => sealBlock(context))
    }
  })
}

export function startDev(context: Context): void {
  const { settings, node, log, tasks } = context
  const wallet = node.services.get(Accounts)
  const [first] = devKeys().map((key) => wallet.unlock(key))
  log.info('Development chain: everyone knows its keys', { account: first, mnemonic: DEV_MNEMONIC })
  const period = settings['dev.period']
  const setbacks = new Setbacks(context.chain, context.clock)
  const retrier = new Retrier(context, 'Could not seal a block', (error) => setbacks.failed(error, 'sealing_failed'))
  const sealOnTime = (signal: AbortSignal) => retrier.run(signal, () => sealBlock(context, { evenIfEmpty: true }))
  reportStalls(context, (pace) => setbacks.stalls(pace))
  if (period === 0) sealOnDemand(context, retrier)
  else tasks.every('seal', period * SECOND_MS, sealOnTime)
}
