import { ChainDriver } from '../../engine/chain-driver.ts'
import { PayloadBuilds } from '../../engine/payload-builds.ts'
import type { PluginContext } from '../../plugin/index.ts'
import { engineMethods } from '../../rpc/engine/methods.ts'
import type { BlockSource } from '../../txpool/block-source.ts'
import { Miner } from '../miner/service.ts'
import { TxPool } from '../txpool/service.ts'
import { serveEngineMethods } from './client-watch.ts'

/** As in geth, and what mainnet has agreed on. */
const DEFAULT_GAS_TARGET = 60_000_000n

export function startEngine(context: PluginContext): void {
  const { chain, node, log } = context
  const pool = node.services.get(TxPool)
  const miner = node.services.get(Miner)
  const build: BlockSource = (parent, attributes, options) => {
    const gasTarget = miner.gasTarget() ?? DEFAULT_GAS_TARGET
    return miner.build(parent, { ...attributes, gasTarget, extraData: miner.extraData() }, options)
  }
  const driver = new ChainDriver({ chain, writer: node.writer, sync: node.sync, log })
  const builds = new PayloadBuilds(build, context)
  pool.announceable.subscribe(() => builds.poolChanged())
  serveEngineMethods(context, engineMethods({ chain, pool, driver, builds }))
}
