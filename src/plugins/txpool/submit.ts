import { type Bytes, type Hash, KeelsonError, type PluginContext, toHex } from '../../plugin/index.ts'
import { isBlockForkActive } from '../../primitives/chain-config.ts'
import { asData, readParams } from '../../rpc/params.ts'
import { decodeNetworkForm } from '../../txpool/network-form.ts'
import { decimalSetting } from '../setting-values.ts'
import type { submitFlags } from './flags.ts'

const WEI_PER_ETHER = 1e18

/** Adds `eth_sendRawTransaction`, which guards users against two costly slips before it hands a transaction on. */
export function addSubmitMethod(
  { settings, chain, rpc }: PluginContext<typeof submitFlags>,
  submit: (raw: Bytes) => Promise<Hash>,
): void {
  const cap = decimalSetting('rpc.txfeecap', settings['rpc.txfeecap'])
  rpc.add('eth_sendRawTransaction', async (params) => {
    const [raw] = readParams(params, asData)
    const { tx } = decodeNetworkForm(raw)
    const fee = Number(tx.gasLimit * tx.maxFeePerGas) / WEI_PER_ETHER
    if (cap > 0 && fee > cap) {
      const message = `tx fee (${fee.toFixed(2)} ether) exceeds the configured cap (${cap.toFixed(2)} ether)`
      throw new KeelsonError('FEE_ABOVE_CAP', message)
    }
    const couldBeProtected = isBlockForkActive(chain.config, 'eip155', chain.head().number)
    if (tx.chainId === undefined && couldBeProtected && !settings['rpc.allow-unprotected-txs']) {
      throw new KeelsonError('UNPROTECTED', 'only replay-protected (EIP-155) transactions allowed over RPC')
    }
    return toHex(await submit(raw))
  })
}
