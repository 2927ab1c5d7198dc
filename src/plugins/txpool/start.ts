import { KeelsonError, PendingTransaction, type PluginContext, SubmitTransaction } from '../../plugin/index.ts'
import { type Bytes, type Hash, toHex } from '../../primitives/bytes.ts'
import { isBlockForkActive } from '../../primitives/chain-config.ts'
import { asData, readParams } from '../../rpc/params.ts'
import { MINUTE_MS } from '../../runtime/units.ts'
import { blockSourceOf } from '../../txpool/block-source.ts'
import { decodeNetworkForm } from '../../txpool/network-form.ts'
import { Pool, type PoolOptions } from '../../txpool/pool.ts'
import { addressSetting, decimalSetting, durationSetting } from '../setting-values.ts'
import type { poolFlags } from './flags.ts'
import { PendingBlockCache } from './pending-block.ts'
import { PendingBlocks, TxPool } from './service.ts'

type Context = PluginContext<typeof poolFlags>

const WEI_PER_ETHER = 1e18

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

/** Guards users against two costly slips, and then hands the transaction to the pool. */
function guardedSubmit({ settings, chain }: Context, pool: Pool): (raw: Bytes) => Promise<Hash> {
  const cap = decimalSetting('rpc.txfeecap', settings['rpc.txfeecap'])
  return (raw) => {
    const { tx } = decodeNetworkForm(raw)
    const fee = Number(tx.gasLimit * tx.maxFeePerGas) / WEI_PER_ETHER
    if (cap > 0 && fee > cap) {
      const message = `tx fee (${fee.toFixed(2)} ether) exceeds the configured cap (${cap.toFixed(2)} ether)`
      throw new KeelsonError('FEE_ABOVE_CAP', message)
    }
    const couldBeProtected = isBlockForkActive(chain.config, 'eip155', chain.head().number)
    if (tx.chainId === undefined && couldBeProtected && !settings['rpc.allow-unprotected-txs']) {
      throw new KeelsonError('UNPROTECTED', 'only replay-protected (EIP-155) transactions allowed over RPC')
    }
    return pool.addLocal(raw)
  }
}

export function startPool(context: Context): void {
  const { node, chain, bus, rpc, clock, tasks, log } = context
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

  const submit = guardedSubmit(context, pool)
  rpc.add('eth_sendRawTransaction', async (params) => toHex(await submit(...readParams(params, asData))))
  bus.answer(SubmitTransaction, (raw) => pool.addLocal(raw))
  node.services.offer(TxPool, pool)
  node.services.offer(PendingBlocks, pendingBlock)
}
