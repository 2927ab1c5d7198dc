import type { RpcRegistry } from '../types.ts'
import { accountMethods } from './accounts.ts'
import { transactionMethods } from './transactions.ts'
import type { KlayMethods, OwnMethods } from './types.ts'

/** These answer as their eth namesakes do. They are called as the node's owner, so none that signs may be listed. */
const SAME_AS_ETH = [
  'blockNumber',
  'call',
  'chainId',
  'estimateGas',
  'feeHistory',
  'gasPrice',
  'getBalance',
  'getBlockByHash',
  'getBlockByNumber',
  'getCode',
  'getHeaderByHash',
  'getHeaderByNumber',
  'getLogs',
  'getStorageAt',
  'getTransactionCount',
  'maxPriorityFeePerGas',
  'syncing',
]

export function addKlayMethods(rpc: RpcRegistry & OwnMethods): void {
  const forward = (name: string) => (params: readonly unknown[]) => rpc.call(`eth_${name}`, params)
  const methods: KlayMethods = {
    ...Object.fromEntries(SAME_AS_ETH.map((name) => [name, forward(name)])),
    chainID: forward('chainId'),
    ...accountMethods(rpc),
    ...transactionMethods(rpc),
  }
  for (const [name, handler] of Object.entries(methods)) {
    rpc.add(`klay_${name}`, handler)
    rpc.add(`kaia_${name}`, handler)
  }
}
