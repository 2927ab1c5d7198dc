import { existsSync, realpathSync } from 'node:fs'
import { dirname, join, relative } from 'node:path'
import { readFolder } from '../chain/migration/open-current.ts'
import { readGenesis } from '../chain/stored/genesis.ts'
import type { OpenedChain } from '../plugin/command.ts'
import { type ChainReader, type CommandContext, KeelsonError } from '../plugin/index.ts'
import { createEth } from '../protocols/eth/eth.ts'
import { createSnap } from '../protocols/snap/snap.ts'
import { abortable } from '../runtime/abortable.ts'
import { every } from '../runtime/clock.ts'
import { deferred } from '../runtime/deferred.ts'
import { messageOf } from '../runtime/errors.ts'
import { SECOND_MS } from '../runtime/units.ts'
import { openLmdb } from '../store/lmdb.ts'
import { connectLocalPeer, LocalNetwork } from '../sync/local-peer.ts'
import { createSync } from '../sync/sync.ts'

/** The source may belong to a running node, and the pivot must keep up with it. */
const LOOK_AT_SOURCE_MS = 10 * SECOND_MS

function chainFolderIn(datadir: string, { paths }: CommandContext): string {
  const folder = join(datadir, relative(paths.root, paths.chain))
  if (!existsSync(folder)) throw new KeelsonError('NO_CHAIN', `${datadir} holds no Keelson chain: check --from`)
  if (existsSync(paths.chain) && realpathSync(folder) === realpathSync(paths.chain)) {
    throw new KeelsonError('BAD_USAGE', '--from names the data directory itself: give another --datadir')
  }
  return folder
}

async function syncFrom(source: ChainReader, chain: OpenedChain, context: CommandContext): Promise<void> {
  const { settings, paths, clock, signal } = context
  const { reader, writer, downloads, jobs, engine } = chain
  const network = new LocalNetwork()
  const networkId = reader.config.chainId
  const eth = createEth({ network, chain: reader, updates: writer.updates, networkId }, context)
  const snap = createSnap({ network, jobs, clock })
  const database = openLmdb(join(dirname(paths.chain), 'sync'))
  // Fast sync ends where snap sync does, and needs an index that the source may lack.
  const mode = settings.syncmode === 'full' || settings.gcmode === 'archive' ? 'full' : 'snap'
  const sync = createSync({ eth, snap, mode, chain: reader, writer, downloads, jobs, database }, context)
  const peer = connectLocalPeer(network, { chain: source, engine }, networkId, context)
  const ended = deferred()
  sync.events.subscribe((event) => {
    if (event.kind === 'done') ended.resolve()
    if (event.kind === 'failed' && event.code !== 'CANCELLED') ended.reject(new KeelsonError(event.code, event.message))
  })
  function checkForGap(): void {
    const [next, oldest] = [reader.historyHead().number + 1, source.oldestBlock()]
    if (next < oldest) ended.reject(new KeelsonError('HISTORY_GONE', `it has dropped blocks ${next} to ${oldest - 1}`))
  }
  const timer = every(clock, LOOK_AT_SOURCE_MS, () => {
    checkForGap()
    if (reader.stateDownload()) sync.syncTo(source.head())
  })
  try {
    checkForGap()
    sync.syncTo(source.head())
    sync.start()
    await abortable(abortable(ended.promise, peer.signal), signal)
  } finally {
    timer.cancel()
    await sync.stop()
    await peer.close()
    await database.close()
  }
}

/** Syncs from another data directory as from a peer, trusting only which block its head is. */
export async function importDatadir(datadir: string, context: CommandContext): Promise<void> {
  const scratch = join(dirname(context.paths.chain), 'importing')
  const { reader: source, close } = await readFolder(chainFolderIn(datadir, context), scratch, context)
  try {
    if (source.stateDownload()) {
      throw new KeelsonError('NO_STATE', `${datadir} is light, or its sync is unfinished: give a complete chain`)
    }
    const chain = await context.openChain({ genesis: readGenesis(source) })
    await syncFrom(source, chain, context).catch((cause) => {
      if (!(cause instanceof KeelsonError)) throw cause
      const where = `the chain is at block ${chain.reader.historyHead().number}`
      throw new KeelsonError(cause.code, `importing from ${datadir}: ${messageOf(cause)}; ${where}`, { cause })
    })
    const { number, hash } = chain.reader.head()
    context.log.info('Import done', { head: number, hash })
  } finally {
    await close()
  }
}
