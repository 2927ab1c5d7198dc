import { createCliqueSnapshots } from '../../consensus/clique/snapshot.ts'
import type { Proposal } from '../../consensus/clique/voting.ts'
import type { PluginContext } from '../../plugin/index.ts'
import { reportStalls } from '../../plugin/stalls.ts'
import type { Key } from '../../primitives/bytes.ts'
import type { CliqueConfig } from '../../primitives/chain-config.ts'
import { addCliqueMethods } from './methods.ts'
import { Sealer } from './sealer.ts'
import { awaitedSigners } from './stalls.ts'

export function startClique(context: PluginContext, config: CliqueConfig, mine: boolean): void {
  const snapshots = createCliqueSnapshots(config)
  const proposals = new Map<Key, Proposal>()
  const sealer = new Sealer(context, { config, snapshots, proposals })
  addCliqueMethods(context, snapshots, proposals)
  // geth's argument is a number of threads, which Clique has no use for.
  context.rpc.add('miner_start', () => sealer.start())
  context.rpc.add('miner_stop', () => sealer.stop())
  context.rpc.add('eth_mining', () => sealer.isRunning)
  reportStalls(context, (pace) => [
    ...sealer.setbacks.stalls(pace),
    ...(pace === 'late' ? awaitedSigners(context, config, snapshots, sealer.isRunning) : []),
  ])
  if (mine) sealer.start()
}
