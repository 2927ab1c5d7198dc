import { readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { loadOrCreateNodeKey, parsePrivateKey, readPrivateKeyFile } from '../keystore/secret-file.ts'
import type { PeerStore } from '../p2p/types.ts'
import { generatePrivateKey, type PrivateKey } from '../primitives/secp256k1.ts'
import { writeFileAtomically } from '../runtime/atomic-file.ts'
import { codeOf, KeelsonError } from '../runtime/errors.ts'
import { VERSION } from '../runtime/package-files.ts'
import type { Prepared } from './prepare.ts'

/** In geth's form, which crawlers and explorers parse. */
export const CLIENT_NAME = `Keelson/v${VERSION}/${process.platform}-${process.arch}/node${process.versions.node}`

export function nodeKeyOf({ settings: { nodekey, nodekeyhex }, paths, env }: Prepared): PrivateKey {
  if (nodekey && nodekeyhex) throw new KeelsonError('BAD_SETTING', '--nodekey and --nodekeyhex conflict: give only one')
  if (nodekeyhex) return parsePrivateKey(nodekeyhex, '--nodekeyhex')
  if (nodekey) return readPrivateKeyFile(nodekey, 'node key file')
  return paths ? loadOrCreateNodeKey(paths.nodeKey, env.random) : generatePrivateKey(env.random)
}

/** The good peers of earlier runs, an enode URL to a line. The node can do without them, so a fault is only logged. */
export function peerStoreOf({ paths, env: { log } }: Prepared): PeerStore | undefined {
  if (!paths) return undefined
  const path = join(dirname(paths.nodeKey), 'peers.txt')
  return {
    load() {
      try {
        return readFileSync(path, 'utf8').split('\n').filter(Boolean)
      } catch (error) {
        if (codeOf(error) !== 'ENOENT') log.warn('Cannot read the saved peers', { path, error })
        return []
      }
    },
    save(urls) {
      try {
        writeFileAtomically(
          path,
          urls.map((url) => `${url}\n`),
        )
      } catch (error) {
        log.warn('Cannot save the peers', { path, error })
      }
    },
  }
}
