import { dirname, join } from 'node:path'
import type { Chain } from '../chain/open.ts'
import { createNetwork } from '../p2p/network.ts'
import { tcpTransport } from '../p2p/tcp.ts'
import type { Transport } from '../p2p/types.ts'
import type { CoreSettings } from '../plugin/core-flags.ts'
import { fromHex, type Hash } from '../primitives/bytes.ts'
import { createEth } from '../protocols/eth/eth.ts'
import { serveNodeData } from '../protocols/eth/serve.ts'
import { createSnap } from '../protocols/snap/snap.ts'
import { KeelsonError } from '../runtime/errors.ts'
import { openLmdb } from '../store/lmdb.ts'
import { createMemoryDatabase } from '../store/memory.ts'
import { createSync } from '../sync/sync.ts'
import { clientNameOf, nodeKeyOf } from './identity.ts'
import { createLightParts } from './light.ts'
import { peerStoreOf } from './peer-store.ts'
import type { Prepared } from './prepare.ts'

const ALL_ADDRESSES = '0.0.0.0'

function syncTargetOf({ synctarget }: CoreSettings): Hash | undefined {
  if (!synctarget) return undefined
  if (/^(0x)?[0-9a-f]{64}$/i.test(synctarget)) return fromHex(synctarget)
  throw new KeelsonError('BAD_SETTING', `--synctarget must be a block hash of 64 hex digits, not "${synctarget}"`)
}

/** Connects the peer pool, its protocols and the downloader to the chain. Nothing is started. */
export function createNetworking(
  prepared: Prepared,
  { reader, writer, downloads, jobs }: Chain,
  transport: Transport | undefined,
) {
  const { settings, paths, env } = prepared
  const target = syncTargetOf(settings)
  const nodeKey = nodeKeyOf(prepared)
  const clientName = clientNameOf(prepared)
  const network = createNetwork(
    {
      privateKey: nodeKey,
      transport: transport ?? tcpTransport(env),
      name: clientName,
      listen: { ip: settings.addr || ALL_ADDRESSES, port: settings.port },
      maxPeers: settings.maxpeers,
      maxPendingPeers: settings.maxpendpeers || undefined,
      netrestrict: settings.netrestrict,
      protocols: settings.protocols.length > 0 ? settings.protocols : undefined,
      store: peerStoreOf(prepared),
    },
    env,
  )
  const networkId = settings.networkid ?? reader.config.chainId
  const headersOnly = settings.syncmode === 'light'
  const eth = createEth({ network, chain: reader, updates: writer.updates, networkId, headersOnly }, env)
  const database = paths && !headersOnly ? openLmdb(join(dirname(paths.chain), 'sync')) : createMemoryDatabase()
  const snap = createSnap({ network, jobs, clock: env.clock })
  if (settings['serve.nodedata']) eth.handle({ getNodeData: (_, hashes) => jobs.run(serveNodeData, hashes) })
  // An archive keeps every state, so it must execute every block. A light client has no downloader.
  const mode = settings.gcmode === 'archive' || headersOnly ? 'full' : settings.syncmode
  const { light, sync } = headersOnly
    ? createLightParts(prepared, { reader, downloads }, { network, eth, snap })
    : { light: undefined, sync: createSync({ eth, snap, mode, chain: reader, writer, downloads, jobs, database }, env) }
  return {
    parts: { nodeKey, clientName, network, eth, sync, light },
    listen: () => network.listen(),
    async start(): Promise<void> {
      sync.start()
      if (target) sync.syncTo(target)
      await network.start()
    },
    async stop(): Promise<void> {
      await sync.stop()
      await network.stop()
      snap.stop()
      eth.stop()
      await database.close()
    },
  }
}
