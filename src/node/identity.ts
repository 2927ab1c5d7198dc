import { loadOrCreateNodeKey, parsePrivateKey, readPrivateKeyFile } from '../keystore/secret-file.ts'
import { generatePrivateKey, type PrivateKey } from '../primitives/secp256k1.ts'
import { KeelsonError } from '../runtime/errors.ts'
import { VERSION } from '../runtime/package-files.ts'
import type { Prepared } from './prepare.ts'

/** In geth's form, which crawlers and explorers parse. */
export function clientNameOf({ settings: { identity } }: Prepared): string {
  const parts = [
    'Keelson',
    identity,
    `v${VERSION}`,
    `${process.platform}-${process.arch}`,
    `node${process.versions.node}`,
  ]
  return parts.filter(Boolean).join('/')
}

export function nodeKeyOf({ settings: { nodekey, nodekeyhex }, paths, env }: Prepared): PrivateKey {
  if (nodekey && nodekeyhex) throw new KeelsonError('BAD_SETTING', '--nodekey and --nodekeyhex conflict: give only one')
  if (nodekeyhex) return parsePrivateKey(nodekeyhex, '--nodekeyhex')
  if (nodekey) return readPrivateKeyFile(nodekey, 'node key file')
  return paths ? loadOrCreateNodeKey(paths.nodeKey, env.random) : generatePrivateKey(env.random)
}
