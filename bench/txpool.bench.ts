import { madeChain } from '../interop/support/chains.ts'
import { Lab } from '../interop/support/lab.ts'
import { createNetwork } from '../src/p2p/network.ts'
import { tcpTransport } from '../src/p2p/tcp.ts'
import { keyOf } from '../src/primitives/bytes.ts'
import { generatePrivateKey } from '../src/primitives/secp256k1.ts'
import { BLANK_TRANSACTION, type Transaction, TxType } from '../src/primitives/transaction.ts'
import { signTransaction } from '../src/primitives/transaction-codec.ts'
import { createEth } from '../src/protocols/eth/eth.ts'
import type { Eth, EthPeer } from '../src/protocols/eth/types.ts'
import { systemClock } from '../src/runtime/clock.ts'
import type { Environment } from '../src/runtime/environment.ts'
import { Feed } from '../src/runtime/feed.ts'
import { silentLog } from '../src/runtime/log.ts'
import { noMetrics } from '../src/runtime/metrics.ts'
import { systemRandom } from '../src/runtime/random.ts'
import { ChainMaker } from '../src/testing/chain-maker.ts'
import { type Benchmark, median, seconds } from './benchmark.ts'

const PEERS = 8
const ACCOUNTS_PER_PEER = 125
const TRANSACTIONS_PER_ACCOUNT = 24
const TOTAL = PEERS * ACCOUNTS_PER_PEER * TRANSACTIONS_PER_ACCOUNT
/** Small, as on a live network, where a peer passes on what it has just been given. */
const MESSAGE_TRANSACTIONS = 10
/** The length of an ERC-20 transfer's call. */
const DATA_BYTES = 68
const FEE = 2_000_000_000n
/** Lets the node say how much CPU time all its threads have used. */
const METER = "export default { name: 'meter', start: ({ rpc }) => rpc.add('meter_cpu', () => process.cpuUsage()) }"

const env: Environment = { clock: systemClock, random: systemRandom, log: silentLog, metrics: noMetrics }

/** How one peer hands over its transactions. */
type Delivery = (eth: Eth, node: EthPeer, transactions: readonly Transaction[]) => Promise<void>

function* messagesOf(transactions: readonly Transaction[]): Generator<readonly Transaction[]> {
  for (let at = 0; at < transactions.length; at += MESSAGE_TRANSACTIONS) {
    yield transactions.slice(at, at + MESSAGE_TRANSACTIONS)
  }
}

const DELIVERIES: Record<string, Delivery> = {
  async broadcast(_, node, transactions) {
    for (const message of messagesOf(transactions)) await node.sendTransactions(message.map(({ raw }) => raw))
  },
  async 'announced and fetched'(eth, node, transactions) {
    const byHash = new Map(transactions.map(({ hash, raw }) => [keyOf(hash), raw]))
    eth.handle({ getPooledTransaction: (_, hash) => byHash.get(keyOf(hash)) })
    for (const message of messagesOf(transactions)) {
      await node.announceTransactions(message.map(({ hash, type, raw }) => ({ hash, type, size: raw.length })))
    }
  },
}

function signShares({ accounts, genesis }: ChainMaker): Transaction[][] {
  const common = {
    ...BLANK_TRANSACTION,
    type: TxType.dynamicFee,
    chainId: genesis.config.chainId,
    maxFeePerGas: FEE,
    maxPriorityFeePerGas: FEE,
    gasLimit: 60_000n,
    data: systemRandom.bytes(DATA_BYTES),
  }
  return Array.from({ length: PEERS }, (_, peer) => {
    const own = accounts.slice(peer * ACCOUNTS_PER_PEER, (peer + 1) * ACCOUNTS_PER_PEER)
    return Array.from({ length: TRANSACTIONS_PER_ACCOUNT }, (_, nonce) =>
      own.map(({ key, address }) => signTransaction({ ...common, to: address, nonce: BigInt(nonce) }, key)),
    ).flat()
  })
}

/** The seconds, by the clock and of the node's CPU time, until every transaction is pending. */
async function measure(maker: ChainMaker, shares: readonly Transaction[][], deliver: Delivery) {
  const lab = new Lab()
  const networks = shares.map(() =>
    createNetwork({ name: 'bench', privateKey: generatePrivateKey(env.random), transport: tcpTransport(env) }, env),
  )
  try {
    const flags = ['--txpool.globalslots', String(TOTAL), '--plugin', lab.write('meter.mjs', METER)]
    const node = await lab.startKeelson({ genesis: madeChain(lab, maker, []).genesis, flags })
    const peers: { eth: Eth; link: EthPeer }[] = []
    for (const network of networks) {
      const networkId = maker.genesis.config.chainId
      const eth = createEth({ network, chain: maker.reader, updates: new Feed(), networkId }, env)
      await network.start()
      network.addStatic(node.enode)
      peers.push({ eth, link: (await node.program.until('a connection', () => eth.peers()[0])) as EthPeer })
    }
    const cpuSeconds = async (): Promise<number> => {
      const { user, system } = await node.rpc<NodeJS.CpuUsage>('meter_cpu')
      return (user + system) / 1e6
    }
    const isDone = async (): Promise<boolean> =>
      Number((await node.rpc<{ pending: string }>('txpool_status')).pending) === TOTAL
    const before = await cpuSeconds()
    const wall = await seconds(async () => {
      await Promise.all(peers.map(({ eth, link }, index) => deliver(eth, link, shares[index] ?? [])))
      await node.program.until('every transaction', isDone)
    })
    return { wall, cpu: (await cpuSeconds()) - before }
  } finally {
    await Promise.all(networks.map((network) => network.stop()))
    await lab.close()
  }
}

export default {
  description: `a node takes ${TOTAL} transactions from ${PEERS} peers over TCP, and relays each to the others`,
  async run(report) {
    const maker = new ChainMaker({ accounts: PEERS * ACCOUNTS_PER_PEER })
    const shares = signShares(maker)
    for (const [name, deliver] of Object.entries(DELIVERIES)) {
      const runs: { wall: number; cpu: number }[] = []
      while (runs.length < report.runs) runs.push(await measure(maker, shares, deliver))
      report.figure(name, TOTAL / median(runs.map(({ wall }) => wall)), 'tx/s')
      report.figure(`${name}, by the node's CPU time`, TOTAL / median(runs.map(({ cpu }) => cpu)), 'tx/core-second')
    }
  },
} satisfies Benchmark
