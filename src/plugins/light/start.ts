import type { LightClient } from '../../light/client.ts'
import { Relay } from '../../light/relay.ts'
import { KeelsonError, PendingTransaction, type PluginContext, SubmitTransaction } from '../../plugin/index.ts'
import { followerMethods } from '../../rpc/engine/methods.ts'
import { asHash, readParams } from '../../rpc/params.ts'
import { Bell } from '../../runtime/bell.ts'
import { expectDefined, messageOf } from '../../runtime/errors.ts'
import { MINUTE_MS } from '../../runtime/units.ts'
import { serveEngineMethods } from '../engine/client-watch.ts'
import type { submitFlags } from '../txpool/flags.ts'
import { addSubmitMethod } from '../txpool/submit.ts'
import { TxRelay } from './service.ts'

type Context = PluginContext<typeof submitFlags>

/** A peer may have ignored a transaction while it was syncing, or evicted it since. */
const RESEND_MS = MINUTE_MS

function startRelay(context: Context, light: LightClient): void {
  const { node, bus, rpc, tasks, log } = context
  const relay = new Relay(light, context.store)
  const bell = new Bell()
  for (const feed of [node.writer.updates, node.network.joined, node.network.left]) feed.subscribe(() => bell.ring())
  tasks.spawnEssential('watch transactions', async (signal) => {
    for (;;) {
      await bell.wait(signal)
      await relay.review().catch((error) => log.debug('Could not check transactions', { why: messageOf(error) }))
      await relay.spread()
    }
  })
  tasks.every('send transactions again', RESEND_MS, () => relay.spread(true))
  relay.announceable.subscribe((batch) => {
    for (const { hash, sender, tx } of batch) bus.emit(PendingTransaction, { hash, sender, raw: tx.raw })
  })
  addSubmitMethod(context, (raw) => relay.add(raw))
  bus.answer(SubmitTransaction, (raw) => relay.add(raw))
  rpc.add('light_discardTransaction', (params) => relay.discard(...readParams(params, asHash)))
  node.services.offer(TxRelay, relay)
}

/** It executes nothing, so it never calls a block valid. */
function addEngineMethods(context: Context, { headers, blocks, trusted }: LightClient): void {
  const methods = followerMethods(context.chain, {
    async newPayload(block) {
      headers.remember(block.header)
      blocks.remember(block)
      return { status: 'SYNCING' }
    },
    async forkChoice(choice) {
      trusted.choose(choice)
      return { status: 'SYNCING' }
    },
  })
  serveEngineMethods(context, methods)
}

export function startLight(context: Context): void {
  const { node, chain, rpc } = context
  const light = expectDefined(node.light, 'the light client')
  startRelay(context, light)
  if (chain.config.terminalTotalDifficulty !== undefined) addEngineMethods(context, light)
  rpc.add('eth_mining', () => false)
  rpc.add('eth_hashrate', () => '0x0')
  for (const method of ['eth_coinbase', 'miner_start']) {
    rpc.add(method, () => {
      throw new KeelsonError('LIGHT_CLIENT', 'a light client does not mine')
    })
  }
  rpc.add('miner_stop', () => undefined)
}
