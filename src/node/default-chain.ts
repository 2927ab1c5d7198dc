// A new directory that is given no chain gets mainnet, and then refuses the chain that its owner may have meant.
import { existsSync, readdirSync } from 'node:fs'
import { dirname, join, resolve } from 'node:path'
import type { DataPaths } from '../plugin/context.ts'
import type { Settings } from '../plugin/core-flags.ts'
import { PRESET_NAMES, presetInfo } from '../primitives/presets.ts'
import { KeelsonError } from '../runtime/errors.ts'

const FOREIGN_DATABASES = {
  'geth/chaindata': "geth's",
  'geth/lightchaindata': "geth's",
  'DATABASE_METADATA.json': "Besu's",
}

function genesisFileIn(folder: string): string | undefined {
  try {
    const name = readdirSync(folder).find((entry) => /genesis.*\.json$/i.test(entry))
    return name && join(folder, name)
  } catch {
    // It is new, or opening it will say what is wrong.
    return undefined
  }
}

function signOfAnotherChain({ root }: DataPaths, settings: Settings): { sign: string; file?: string } | undefined {
  const { config, networkid = 1n } = settings
  const file = [root, join(root, 'devnet'), ...(config ? [dirname(resolve(config))] : [])]
    .map(genesisFileIn)
    .find(Boolean)
  if (file) return { sign: `has no chain yet, and there is the genesis file ${file}`, file }
  const owner = Object.entries(FOREIGN_DATABASES).find(([path]) => existsSync(join(root, path)))?.[1]
  if (owner) return { sign: `holds only ${owner} database, which Keelson cannot read` }
  if (networkid !== 1n) return { sign: `has no chain yet, and --networkid ${networkid} is not mainnet's` }
  return settings.mine ? { sign: 'has no chain yet, and --mine is for a Clique chain' } : undefined
}

/** Throws `NO_CHAIN` if the directory or the settings show that its owner means another chain. */
export function refuseUnmeantMainnet(paths: DataPaths, settings: Settings): void {
  const found = signOfAnotherChain(paths, settings)
  if (!found) return
  const preset = PRESET_NAMES.find((name) => presetInfo(name).networkId === settings.networkid) ?? 'mainnet'
  const remedy = `run \`keelson init ${found.file ?? 'GENESIS.json'}\` on it first, or give --${preset}`
  throw new KeelsonError('NO_CHAIN', `${paths.root} ${found.sign}: ${remedy}`)
}
