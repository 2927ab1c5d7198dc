import { PRUNE_POINT_DEPTH } from '../../chain/history/limits.ts'
import { prunePointOf } from '../../chain/history/prune-points.ts'
import { type CommandContext, KeelsonError } from '../../plugin/index.ts'
import { abortable } from '../../runtime/abortable.ts'

export async function pruneHistory({ settings, openChain, log, signal }: CommandContext): Promise<void> {
  const [mode, blocks] = [settings['history.chain'], settings['history.blocks']]
  if (mode === 'all' && blocks === 0) {
    throw new KeelsonError('BAD_USAGE', 'say what to keep, with --history.chain or --history.blocks')
  }
  const { reader, tidyHistory } = await openChain({ create: false })
  if (reader.stateDownload()) throw new KeelsonError('NO_STATE', 'the chain is light, or its sync is unfinished')
  const point = prunePointOf(mode, reader.genesis.hash)
  const lacking = point && blocks === 0 ? point + PRUNE_POINT_DEPTH - reader.head().number : 0
  if (lacking > 0) {
    throw new KeelsonError(
      'BAD_USAGE',
      `the chain is not far enough past block ${point}: it needs ${lacking} more blocks`,
    )
  }
  await abortable(tidyHistory(), signal).catch((error) => {
    throw signal.aborted ? new KeelsonError('INTERRUPTED', 'the pruning was interrupted: run it again to go on') : error
  })
  log.info('Pruned history', { oldestBlock: reader.oldestBlock() })
}
