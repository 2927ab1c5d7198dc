import { existsSync } from 'node:fs'
import { isDeepStrictEqual } from 'node:util'
import { type Chain, type ChainOptions, openChain } from '../chain/open.ts'
import type { AnyGenesis } from '../chain/stored/genesis.ts'
import type { ChainReader } from '../chain/types.ts'
import { expandHome } from '../plugin/host/settings.ts'
import type { GenesisSource } from '../plugin/plugin.ts'
import { createProgress, type Progress } from '../plugins/chain-files/progress.ts'
import { chainConfigToJson } from '../primitives/chain-config-json.ts'
import type { Genesis } from '../primitives/genesis.ts'
import { readingGenesisFile } from '../primitives/genesis-file.ts'
import { parseGenesis } from '../primitives/genesis-json.ts'
import { loadPreset, type PresetName, presetInfo } from '../primitives/presets.ts'
import { hasNativeSecp256k1 } from '../primitives/secp256k1.ts'
import { KeelsonError } from '../runtime/errors.ts'
import type { Log } from '../runtime/log.ts'
import { runInTurns, type StepRunner } from '../runtime/steps.ts'
import { MiB, SECOND_MS } from '../runtime/units.ts'
import { createDatadir, namedPreset } from './datadir.ts'
import { refuseUnmeantMainnet } from './default-chain.ts'
import type { Prepared } from './prepare.ts'

export interface OpenOptions extends Pick<ChainOptions, 'threads' | 'database' | 'preloadsKzg' | 'signal'> {
  /** Whether a new directory may get a preset's chain. */
  readonly create: boolean
  /** A node will run on it, so it must be of the kind that `--syncmode` names. */
  readonly runs?: boolean | undefined
  /** Where a command draws its progress. */
  readonly stderr?: NodeJS.WriteStream | undefined
}

/** geth takes any size, so a smaller one is raised and not refused. */
const MIN_CACHE_MIB = 16

/** It says nothing of work that is over in one step. */
function stepRunner(
  { env, settings }: Prepared,
  { signal, stderr }: Pick<OpenOptions, 'signal' | 'stderr'>,
): StepRunner {
  return (title, steps) => {
    let progress: Progress | undefined
    function report(done: number): void {
      if (!progress) env.log.info(title)
      progress ??= createProgress({ ...env, settings, stderr }, title)
      progress.update(done, {})
    }
    return runInTurns(steps, signal, report).finally(() => progress?.clear())
  }
}

async function toGenesis(source: GenesisSource, runSteps: StepRunner): Promise<AnyGenesis> {
  if (typeof source === 'string') return runSteps('Reading the genesis file', readingGenesisFile(expandHome(source)))
  return 'header' in source && Array.isArray(source.alloc) ? source : parseGenesis(source)
}

function warnOfLimits(chain: ChainReader, stateHistory: number, log: Log): void {
  const { config } = chain
  const kept = chain.head().number - chain.oldestState()
  if (kept > stateHistory && !chain.stateDownload()) {
    log.warn('New blocks will prune older state for good; to keep it, give --gcmode archive', { kept, stateHistory })
  }
  if (!hasNativeSecp256k1) {
    log.warn('The secp256k1 package has no binary for this platform, so signatures will be many times slower')
  }
  if (!config.unsupportedFork) return
  const { name, time } = config.unsupportedFork
  const date = new Date(Number(time) * SECOND_MS).toISOString()
  log.warn('This chain has a fork that Keelson lacks, and will stop before it', { fork: name, time, date })
}

function historyOptions({ settings, env }: Prepared, runs: boolean | undefined): ChainOptions['history'] {
  const given = settings['history.transactions']
  const isArchive = settings.gcmode === 'archive'
  if (isArchive && given) env.log.warn('Ignoring --history.transactions: as in geth, an archive indexes every block')
  // The index is slow to build, so only a node that runs without the flag goes back to the default.
  const transactions = isArchive ? 0 : (given ?? (runs ? 'default' : undefined))
  return { blocks: settings['history.blocks'], chain: settings['history.chain'], transactions }
}

/** Opens the chain that the settings describe. */
export async function openChainOf(prepared: Prepared, { create, runs, stderr, ...where }: OpenOptions): Promise<Chain> {
  const { settings, paths, env } = prepared
  const runSteps = stepRunner(prepared, { signal: where.signal, stderr })
  const genesis = prepared.genesis === undefined ? undefined : await toGenesis(prepared.genesis, runSteps)
  const named = namedPreset(settings)
  if (named && genesis) throw new KeelsonError('BAD_SETTING', `--${named} has a genesis of its own, so give no other`)
  if (paths && !genesis && !create && !existsSync(paths.chain)) {
    throw new KeelsonError(
      'NO_CHAIN',
      `${paths.root} holds no chain: check --datadir, or run \`keelson init GENESIS.json\``,
    )
  }
  if (genesis?.ignored) env.log.warn('Ignoring genesis keys of other clients', { keys: genesis.ignored })
  const checkDefault = (): void => void (paths && !named && refuseUnmeantMainnet(paths, settings))
  // Before anything is made, and again below, since a start that failed may have left an empty database.
  if (paths && !genesis && !existsSync(paths.chain)) checkDefault()
  if (paths) createDatadir(paths)

  const keepsAll = settings.gcmode === 'archive' || settings['history.state'] === 0
  const stateHistory = keepsAll ? Number.POSITIVE_INFINITY : settings['history.state']
  const options: ChainOptions = {
    ...where,
    threads: where.threads ?? !settings.nothreads,
    path: paths?.chain,
    genesis,
    runSteps,
    fakePow: settings.fakepow,
    // The index is slow to build, so only a node that runs without the flag drops it.
    indexNodes: runs || settings['serve.nodedata'] ? settings['serve.nodedata'] : undefined,
    stateHistory,
    history: historyOptions(prepared, runs),
    headersOnly: runs ? settings.syncmode === 'light' : undefined,
    cacheBytes: settings.cache === undefined ? undefined : Math.max(MIN_CACHE_MIB, settings.cache) * MiB,
  }
  const presetGenesis = async (name: PresetName): Promise<Genesis> => (await loadPreset(name)).genesis
  function defaultGenesis(): Promise<Genesis> {
    checkDefault()
    return presetGenesis(named ?? 'mainnet')
  }
  let chain = await openChain({ ...options, defaultGenesis: create ? defaultGenesis : undefined }, env)

  // A preset's accounts are slow to load, so they are read only if the directory differs: it holds another chain,
  // which is refused, or a genesis file made it, or an older release did and the network has scheduled a fork since.
  const stored = chain.reader.config.preset
  const preset = genesis ? undefined : (named ?? stored)
  const isCurrent = (name: PresetName): boolean =>
    name === stored &&
    isDeepStrictEqual(chainConfigToJson(chain.reader.config), chainConfigToJson(presetInfo(name).config))
  if (preset && !isCurrent(preset)) {
    await chain.close()
    chain = await openChain({ ...options, genesis: await presetGenesis(preset) }, env)
  }
  warnOfLimits(chain.reader, create ? stateHistory : Number.POSITIVE_INFINITY, env.log)
  // It logs its own failure, and tries again as the head moves.
  if (runs) chain.tidyHistory().catch(() => {})
  return chain
}
