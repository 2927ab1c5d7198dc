import type { Chain } from '../chain/open.ts'
import type { TrustedCheckpoint } from '../light/chain-requests.ts'
import { createLightClient, type LightClient } from '../light/client.ts'
import type { Network } from '../p2p/types.ts'
import type { CoreSettings } from '../plugin/core-flags.ts'
import { fromHex, type Hash } from '../primitives/bytes.ts'
import type { Eth } from '../protocols/eth/types.ts'
import { createLesClient } from '../protocols/les/client.ts'
import { identityOf } from '../protocols/les/status.ts'
import { sectionBlocksOf } from '../protocols/les/versions.ts'
import type { Snap } from '../protocols/snap/types.ts'
import { KeelsonError, messageOf } from '../runtime/errors.ts'
import { TaskGroup } from '../runtime/tasks.ts'
import { LightSync } from '../sync/light-sync.ts'
import type { SyncService } from '../sync/types.ts'
import type { Prepared } from './prepare.ts'

const CHECKPOINT = /^(\d{1,9}|0x[0-9a-f]{1,8})(,(0x)?[0-9a-f]{64}){3}$/i

function checkpointOf(settings: CoreSettings): TrustedCheckpoint | undefined {
  const parts = settings['light.checkpoint']
  if (parts.length === 0) return undefined
  if (!CHECKPOINT.test(parts.join())) {
    const form = 'a section number and three hashes, as les_latestCheckpoint gives them'
    throw new KeelsonError('BAD_SETTING', `--light.checkpoint must be ${form}, with commas between`)
  }
  const [head, canonicalRoot, bloomRoot] = parts.slice(1).map(fromHex) as [Hash, Hash, Hash]
  const sectionBlocks = sectionBlocksOf(settings['light.sectionsize'])
  return { section: Number(parts[0]), head, canonicalRoot, bloomRoot, sectionBlocks }
}

/** What a light client has in place of the downloader. */
export function createLightParts(
  { settings, env }: Prepared,
  { reader: chain, downloads }: Pick<Chain, 'reader' | 'downloads'>,
  { network, eth, snap }: { network: Network; eth: Eth; snap: Snap },
): { light: LightClient; sync: SyncService } {
  const checkpoint = checkpointOf(settings)
  const les = createLesClient({ network, chain, identity: identityOf(eth, chain), clock: env.clock })
  const tasks = new TaskGroup(env.clock, (_, error) => env.log.error('Sync failed', { error: messageOf(error) }))
  const light = createLightClient({ chain, downloads, les, eth, snap, checkpoint }, env, tasks.signal)
  return { light, sync: new LightSync({ light, downloads, les, eth, tasks }, env) }
}
