// Loaded into each node of a devnet, by the command that forks them.
import { once } from 'node:events'
import { definePlugin, type PluginContext, toHex } from '../../../plugin/index.ts'
import { abortable } from '../../../runtime/abortable.ts'
import { Bell } from '../../../runtime/bell.ts'
import { expectDefined } from '../../../runtime/errors.ts'
import { Accounts } from '../../accounts/service.ts'
import { Dashboard } from '../../dashboard/service.ts'
import { devKeys } from '../../dev/accounts.ts'
import { RpcEndpoints } from '../../transports/service.ts'
import { signerAccounts } from '../keys.ts'
import type { CaughtUp, FromMember, ToMember } from '../messages.ts'
import { memberFlags } from './flags.ts'
import { sealHistory } from './history.ts'
import { startTraffic } from './traffic.ts'

type Context = PluginContext<typeof memberFlags>

function tell(message: FromMember): void {
  if (process.connected) process.send?.(message)
}

async function catchUp({ chain, node, settings, signal }: Context): Promise<CaughtUp> {
  const moved = new Bell()
  let downloaded: { accounts: number; slots: number } | undefined
  const unsubscribe = node.writer.updates.subscribe(() => {
    downloaded = node.sync.progress()?.state ?? downloaded
    moved.ring()
  })
  while (chain.head().number < settings['member.head']) await moved.wait(signal)
  unsubscribe()
  return { kind: 'caught-up', head: chain.head().number, accounts: downloaded?.accounts, slots: downloaded?.slots }
}

async function announce(context: Context): Promise<void> {
  const { settings, chain, node, signal } = context
  await abortable(node.started, signal)
  if (settings['member.signer'] === 0) await sealHistory(context)
  const { http, ws } = node.services.get(RpcEndpoints)
  const { enode } = node.network.nodeInfo()
  tell({ kind: 'started', enode, head: chain.head().number, http, ws, dashboard: node.services.find(Dashboard)?.url })
}

async function playPart(context: Context): Promise<void> {
  const { settings, node, rpc } = context
  const signer = settings['member.signer']
  const [report] = await Promise.all([catchUp(context), announce(context)])
  // A signer that began before it had the chain would only start a fork.
  if (signer !== undefined) {
    const address = node.services.get(Accounts).unlock(expectDefined(signerAccounts()[signer], 'the signer').key)
    await rpc.call('miner_setEtherbase', [toHex(address)])
    await rpc.call('miner_start')
  }
  if (settings['member.traffic']) startTraffic(context)
  tell(report)
}

export default definePlugin({
  name: 'devnet-member',
  required: true,
  flags: memberFlags,
  configure({ settings, useGenesis }) {
    useGenesis(expectDefined(settings['member.genesis'], "the devnet's genesis"))
  },
  start(context) {
    const { settings, node, tasks } = context
    // As with --dev, `eth_sendTransaction` works for the funded accounts.
    if (settings['member.signer'] === 0) for (const key of devKeys()) node.services.get(Accounts).unlock(key)
    process.on('message', ({ watch }: ToMember) => node.services.find(Dashboard)?.watch(watch))
    tasks.spawn('stop with the command', async (signal) => {
      // The channel closes however the command ends.
      if (process.connected) await once(process, 'disconnect', { signal })
      process.kill(process.pid, 'SIGTERM')
    })
    tasks.spawn('play its part', () => playPart(context))
  },
})
