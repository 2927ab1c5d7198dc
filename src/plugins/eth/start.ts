import { type Caller, type Hex, type PluginContext, toHex } from '../../plugin/index.ts'
import { serverError } from '../../rpc/errors.ts'
import { addAboutMethods } from '../../rpc/eth/about.ts'
import type { Backend, ChainSource } from '../../rpc/eth/backend.ts'
import { addBlockMethods } from '../../rpc/eth/blocks.ts'
import { addDebugMethods } from '../../rpc/eth/debug.ts'
import { addFeeMethods, tipOracle } from '../../rpc/eth/fees.ts'
import { addFilterMethods } from '../../rpc/eth/filters.ts'
import { addSigningMethods, type Signer } from '../../rpc/eth/signing.ts'
import { addCallMethods, addStateMethods } from '../../rpc/eth/state.ts'
import { addSubscriptions } from '../../rpc/eth/subscriptions.ts'
import { addPoolMethods, addTransactionMethods } from '../../rpc/eth/transactions.ts'
import { lightSource } from '../../rpc/light/source.ts'
import { localSource } from '../../rpc/local/source.ts'
import { Accounts } from '../accounts/service.ts'
import { TxRelay } from '../light/service.ts'
import { durationSetting } from '../setting-values.ts'
import { PendingBlocks, TxPool } from '../txpool/service.ts'
import type { ethFlags } from './flags.ts'

type Context = PluginContext<typeof ethFlags>

const UNLIMITED = Number.POSITIVE_INFINITY
/** The most that the EVM can count. */
const UNLIMITED_GAS = 2n ** 63n - 1n

function sourceOf({ settings, chain, node }: Context): ChainSource {
  const common = {
    updates: node.writer.updates,
    jobs: node.jobs,
    gasCap: settings['rpc.gascap'] || UNLIMITED_GAS,
    callTimeoutMs: durationSetting('rpc.evmtimeout', settings['rpc.evmtimeout']) || UNLIMITED,
  }
  if (node.light) return lightSource({ ...common, light: node.light, relay: () => node.services.find(TxRelay) })
  const stateHistory = settings.gcmode === 'archive' ? UNLIMITED : settings['history.state'] || UNLIMITED
  return localSource({ ...common, chain, stateHistory })
}

function signerFor({ settings, node }: Context, { authenticated }: Caller): Signer {
  // The keys of a development chain are known to everyone.
  if (!authenticated && !settings['allow-insecure-unlock'] && !settings.dev) {
    throw serverError('signing is off on HTTP and WebSocket: use IPC, or start the node with --allow-insecure-unlock')
  }
  return node.services.get(Accounts)
}

export function addMethods(context: Context): void {
  const { settings, rpc, tasks, node } = context
  const backend: Backend = {
    rpc,
    tasks,
    env: context,
    source: sourceOf(context),
    sync: node.sync,
    logLimits: { maxBlocks: settings['rpc.rangelimit'] || UNLIMITED, maxLogs: settings['rpc.loglimit'] || UNLIMITED },
    pool: () => node.services.find(TxPool) ?? node.services.find(TxRelay),
    pendingBlock: async () => node.services.find(PendingBlocks)?.get(),
  }
  const suggestTip = tipOracle(backend)
  addAboutMethods(backend)
  addBlockMethods(backend)
  addTransactionMethods(backend)
  addStateMethods(backend)
  addCallMethods(backend)
  addFeeMethods(backend, suggestTip)
  context.onStop(addFilterMethods(backend))
  addSubscriptions(backend)
  addPoolMethods(backend)
  addDebugMethods(backend)
  rpc.add('eth_accounts', () => node.services.find(Accounts)?.list().map(toHex) ?? [])
  addSigningMethods(backend, {
    suggestTip,
    signerFor: (caller) => signerFor(context, caller),
    submit: (raw) => rpc.call<Hex>('eth_sendRawTransaction', [toHex(raw)]),
  })
}
