import { KeelsonError, type PluginContext } from '../../plugin/index.ts'
import { type Address, type Bytes, toHex } from '../../primitives/bytes.ts'
import { asAddress, asQuantity, asString, asUint64, type Parser, readParams } from '../../rpc/params.ts'
import { Feed } from '../../runtime/feed.ts'
import { blockSourceOf } from '../../txpool/block-source.ts'
import { accountSetting } from '../accounts/account-setting.ts'
import { Accounts } from '../accounts/service.ts'
import { TxPool } from '../txpool/service.ts'
import type { minerFlags } from './flags.ts'
import { Miner } from './service.ts'

/** The limit after the merge, and the size of Clique's vanity. */
const MAX_EXTRA_BYTES = 32

function extraDataOf(text: string): Bytes {
  const bytes = Buffer.from(text)
  if (bytes.length <= MAX_EXTRA_BYTES) return bytes
  throw new KeelsonError('BAD_SETTING', `extra data has ${bytes.length} bytes, and may have at most ${MAX_EXTRA_BYTES}`)
}

export function startMiner({ settings, node, chain, rpc, paths }: PluginContext<typeof minerFlags>): void {
  const pool = node.services.get(TxPool)
  const wallet = node.services.get(Accounts)
  const named = settings['miner.etherbase']
  const keystore = (settings.keystore as string | undefined) ?? paths?.keystore
  let chosen = named ? accountSetting('miner.etherbase', named, keystore) : undefined
  let gasTarget = settings['miner.gaslimit']
  let extraData = extraDataOf(settings['miner.extradata'] ?? 'Keelson')
  if (settings['miner.gasprice'] !== undefined) pool.setMinimumTip(settings['miner.gasprice'])
  const etherbase = (): Address | undefined => chosen ?? wallet.list()[0]
  const etherbaseChanges = new Feed<Address>()

  function addSetter<T>(method: string, parse: Parser<T>, set: (value: T) => unknown): void {
    rpc.add(method, (params) => {
      set(readParams(params, parse)[0] as T)
      return true
    })
  }
  addSetter('miner_setEtherbase', asAddress, (address) => {
    chosen = address
    etherbaseChanges.emit(address)
  })
  addSetter('miner_setGasLimit', asUint64, (gas) => (gasTarget = gas))
  addSetter('miner_setExtra', asString, (text) => (extraData = extraDataOf(text)))
  addSetter('miner_setGasPrice', asQuantity, (wei) => pool.setMinimumTip(wei))
  rpc.add('eth_coinbase', () => {
    const address = etherbase()
    if (!address) throw new KeelsonError('NO_ETHERBASE', 'etherbase must be explicitly specified')
    return toHex(address)
  })

  node.services.offer(Miner, {
    etherbase,
    etherbaseChanges,
    gasTarget: () => gasTarget,
    extraData: () => extraData,
    build: blockSourceOf(pool, node.jobs, chain.config),
  })
}
