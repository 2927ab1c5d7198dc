import { homedir } from 'node:os'
import { join, resolve } from 'node:path'
import type { DataPaths } from '../plugin/context.ts'
import type { CoreSettings } from '../plugin/core-flags.ts'
import { makeFolders } from '../runtime/atomic-file.ts'
import { KeelsonError, messageOf } from '../runtime/errors.ts'

const PRESET_FLAGS = ['mainnet', 'sepolia', 'hoodi'] as const

/** The preset that a flag names, if one does. */
export function namedPreset(settings: CoreSettings): (typeof PRESET_FLAGS)[number] | undefined {
  const named = PRESET_FLAGS.filter((preset) => settings[preset])
  if (named.length > 1) throw new KeelsonError('BAD_SETTING', `--${named.join(' and --')} conflict: give only one`)
  return named[0]
}

export function defaultDatadir(settings: CoreSettings): string {
  const preset = namedPreset(settings) ?? 'mainnet'
  return join(homedir(), '.keelson', preset === 'mainnet' ? '' : preset)
}

/** Ours is beside geth's own `geth` folder, so that one directory can serve both and share its keystore. */
export function dataPaths(datadir: string): DataPaths {
  const root = resolve(datadir)
  const own = join(root, 'keelson')
  return {
    root,
    keystore: join(root, 'keystore'),
    chain: join(own, 'chaindata'),
    nodeKey: join(own, 'nodekey'),
    plugins: join(own, 'plugins'),
  }
}

export function createDatadir({ root, chain }: DataPaths): void {
  try {
    makeFolders(chain)
  } catch (cause) {
    const message = `cannot use the data directory ${root} (${messageOf(cause)}): pick another --datadir`
    throw new KeelsonError('BAD_DATADIR', message, { cause })
  }
}
