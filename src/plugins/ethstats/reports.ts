// The payloads of EthStats events. The servers define their field names and types.
import { type Header, type PluginContext, toHex } from '../../plugin/index.ts'
import { headerJson } from '../../rpc/json/block.ts'

/** Servers warn of nodes whose reporter is older than this. */
const REPORTER_VERSION = '0.1.1'
/** The most that a server asks for at once. */
const HISTORY_BLOCKS = 50

export function nodeReport({ node }: PluginContext, name: string): object {
  const { ports, protocols } = node.network.nodeInfo()
  return {
    name,
    node: node.clientName,
    port: ports.listener,
    net: String(node.eth.networkId),
    protocol: Object.keys(protocols).join(', '),
    api: 'No',
    os: process.platform,
    os_v: process.arch,
    client: REPORTER_VERSION,
    canUpdateHistory: true,
  }
}

export function blockReport({ chain, node }: PluginContext, header: Header): object {
  // A light client has no bodies, and a Clique genesis has no seal.
  const { transactions = [], uncles = [] } = chain.block(header.hash) ?? {}
  const miner = header.number === 0 ? header.coinbase : node.engine.beneficiary(header)
  return {
    number: header.number,
    hash: toHex(header.hash),
    parentHash: toHex(header.parentHash),
    timestamp: Number(header.timestamp),
    miner: toHex(miner),
    gasUsed: Number(header.gasUsed),
    gasLimit: Number(header.gasLimit),
    difficulty: String(header.difficulty),
    totalDifficulty: String(chain.totalDifficulty(header.hash) ?? 0n),
    transactions: transactions.map(({ hash }) => ({ hash: toHex(hash) })),
    transactionsRoot: toHex(header.transactionsRoot),
    stateRoot: toHex(header.stateRoot),
    uncles: uncles.map(headerJson),
  }
}

/** The blocks that the server listed, in the reverse of its order. With no list, the newest ones. */
export function historyReport(context: PluginContext, request: unknown): object[] {
  const { chain } = context
  const head = chain.head().number
  const list = (request as { list?: unknown } | null | undefined)?.list
  const recent = Array.from({ length: HISTORY_BLOCKS }, (_, index) => head - HISTORY_BLOCKS + 1 + index)
  const numbers: number[] = Array.isArray(list) && list.length > 0 ? list.slice(0, HISTORY_BLOCKS) : recent
  return numbers.toReversed().flatMap((number) => {
    const header = Number.isInteger(number) && number >= 0 && number <= head ? chain.header(number) : undefined
    return header ? [blockReport(context, header)] : []
  })
}

export async function statusReport({ node, rpc }: PluginContext): Promise<object> {
  // Neither method works on every node, and the rest of the report is worth sending without them.
  const gasPrice = Number(await rpc.call('eth_gasPrice').catch(() => 0))
  const mining = await rpc.call('eth_mining').catch(() => false)
  const syncing = node.sync.progress() !== undefined
  return { active: true, syncing, mining, hashrate: 0, peers: node.network.peerCount, gasPrice, uptime: 100 }
}
