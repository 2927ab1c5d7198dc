import { type Hex, KeelsonError, type PluginContext, toHex, toQuantity } from '../../plugin/index.ts'
import { type Checkpoint, HelperTries } from '../../protocols/les/helper-tries.ts'
import { LesServer } from '../../protocols/les/server.ts'
import { identityOf } from '../../protocols/les/status.ts'
import { sectionBlocksOf } from '../../protocols/les/versions.ts'
import { asCount, readParams } from '../../rpc/params.ts'
import { Bell } from '../../runtime/bell.ts'
import { sleep } from '../../runtime/clock.ts'
import { codeOf } from '../../runtime/errors.ts'
import { Retrier } from '../../runtime/retry.ts'
import { SECOND_MS } from '../../runtime/units.ts'
import { TxPool } from '../txpool/service.ts'
import type { serverFlags } from './flags.ts'

type Context = PluginContext<typeof serverFlags>

const BUSY_PAUSE_MS = SECOND_MS

function hashesOf(checkpoint: Checkpoint | undefined): Hex[] {
  if (!checkpoint) throw new KeelsonError('NO_CHECKPOINT', 'no such checkpoint has been built yet')
  return [checkpoint.head, checkpoint.canonicalRoot, checkpoint.bloomRoot].map(toHex)
}

function keepBuilding(context: Context, tries: HelperTries): void {
  const { node, tasks, clock, log } = context
  const bell = new Bell()
  node.writer.updates.subscribe(() => bell.ring())
  const retrier = new Retrier(context, 'Could not build a checkpoint')
  async function buildNext(signal: AbortSignal): Promise<void> {
    try {
      const built = await tries.buildNext(signal)
      if (built) log.info('Built a checkpoint', { checkpoint: [built.section, ...hashesOf(built)].join() })
      else await bell.wait(signal)
    } catch (error) {
      if (codeOf(error) !== 'BUSY') throw error
      await sleep(clock, BUSY_PAUSE_MS, signal)
    }
  }
  tasks.spawnEssential('build helper tries', async (signal) => {
    for (;;) await retrier.run(signal, () => buildNext(signal))
  })
}

export function startServer(context: Context): void {
  const { settings, chain, node, rpc, clock, store, tasks } = context
  const { jobs, eth, nodeKey } = node
  const sectionBlocks = sectionBlocksOf(settings['light.sectionsize'])
  const tries = new HelperTries({ chain, jobs, clock, store, sectionBlocks })
  const server = new LesServer(
    {
      chain,
      jobs,
      tries,
      nodeKey,
      pool: node.services.get(TxPool),
      identity: identityOf(eth, chain),
      // geth takes more than 100 to mean several threads. Here requests are served one at a time.
      share: Math.min(1, settings['light.serve'] / 100),
      maxClients: settings['light.maxpeers'],
    },
    context,
  )
  node.network.register(server)
  node.writer.updates.subscribe(() => server.announce())
  tasks.spawnEssential('serve light clients', (signal) => server.run(signal))
  keepBuilding(context, tries)

  rpc.add('les_latestCheckpoint', () => {
    const latest = tries.latest()
    return [toQuantity(latest?.section ?? 0), ...hashesOf(latest)]
  })
  rpc.add('les_getCheckpoint', (params) => hashesOf(tries.checkpoint(...readParams(params, asCount))))
}
