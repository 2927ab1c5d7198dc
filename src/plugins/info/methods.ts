import { fromHex, keccak256, type PluginContext, RpcCode, RpcError, toHex, toQuantity } from '../../plugin/index.ts'
import { toExactJson } from '../../primitives/exact-json.ts'
import { JsonText } from '../../rpc/json-text.ts'

function textArgument([value]: readonly unknown[], what: string, pattern = /./): string {
  if (typeof value === 'string' && pattern.test(value)) return value
  throw new RpcError(RpcCode.invalidParams, `invalid argument 0: expected ${what}`)
}

export function addInfoMethods({ rpc, node, paths }: PluginContext): void {
  const { network } = node
  rpc.add('admin_nodeInfo', () => new JsonText(toExactJson(network.nodeInfo())))
  rpc.add('admin_datadir', () => paths?.root ?? '')
  rpc.add('admin_plugins', () => node.plugins.list())

  rpc.add('net_version', () => node.eth.networkId.toString())
  rpc.add('net_listening', () => network.listening !== undefined)
  rpc.add('net_peerCount', () => toQuantity(network.peerCount))

  rpc.add('web3_clientVersion', () => node.clientName)
  rpc.add('web3_sha3', (params) =>
    toHex(keccak256(fromHex(textArgument(params, 'whole bytes of hex with 0x', /^0x([0-9a-f]{2})*$/i)))),
  )
}
