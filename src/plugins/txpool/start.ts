import { PendingTransaction, type PluginContext, SubmitTransaction } from '../../plugin/index.ts'
import { MINUTE_MS } from '../../runtime/units.ts'
import { blockSourceOf } from '../../txpool/block-source.ts'
import { Pool, type PoolOptions } from '../../txpool/pool.ts'
import { addressSetting, durationSetting } from '../setting-values.ts'
import type { poolFlags } from './flags.ts'
import { PendingBlockCache } from './pending-block.ts'
import { PendingBlocks, TxPool } from './service.ts'
import { addSubmitMethod } from './submit.ts'

type Context = PluginContext<typeof poolFlags>

function poolOptions({ settings, chain, node, paths, store }: Context): PoolOptions {
  return {
    chain,
    jobs: node.jobs,
    journal: paths && store,
    noLocals: settings['txpool.nolocals'],
    localAccounts: settings['txpool.locals'].map((text) => addressSetting('txpool.locals', text)),
    limits: {
      minimumTip: settings['txpool.pricelimit'],
      priceBump: settings['txpool.pricebump'],
      blobPriceBump: settings['blobpool.pricebump'],
      accountSlots: settings['txpool.accountslots'],
      globalSlots: settings['txpool.globalslots'],
      accountQueue: settings['txpool.accountqueue'],
      globalQueue: settings['txpool.globalqueue'],
      lifetimeMs: durationSetting('txpool.lifetime', settings['txpool.lifetime']),
      blobBytes: settings['blobpool.datacap'],
    },
  }
}

export function startPool(context: Context): void {
  const { node, chain, bus, clock, tasks, log } = context
  const pool = new Pool(poolOptions(context), context)
  const pendingBlock = new PendingBlockCache(chain, clock, blockSourceOf(pool, node.jobs, chain.config))
  const restored = pool.counts()
  if (restored.pending + restored.queued > 0) log.info('Restored local transactions', restored)

  node.writer.updates.subscribe(() => {
    pool.followHead()
    pendingBlock.invalidate()
  })
  pool.announceable.subscribe((batch) => {
    pendingBlock.invalidate()
    for (const { hash, sender, tx } of batch) bus.emit(PendingTransaction, { hash, sender, raw: tx.raw })
  })
  tasks.every('drop expired transactions', MINUTE_MS, () => pool.dropExpired())

  addSubmitMethod(context, (raw) => pool.addLocal(raw))
  bus.answer(SubmitTransaction, (raw) => pool.addLocal(raw))
  node.services.offer(TxPool, pool)
  node.services.offer(PendingBlocks, pendingBlock)
}
