import { deepStrictEqual } from 'node:assert'
import { madeChain } from '../interop/support/chains.ts'
import { Lab } from '../interop/support/lab.ts'
import { findPeer } from '../interop/support/peers.ts'
import type { RunningNode } from '../interop/support/running-node.ts'
import type { Block } from '../src/primitives/block.ts'
import { fromBigInt, fromHex, padLeft, toHex, toQuantity } from '../src/primitives/bytes.ts'
import type { GenesisAccount } from '../src/primitives/genesis.ts'
import { keccak256 } from '../src/primitives/keccak.ts'
import { expectDefined } from '../src/runtime/errors.ts'
import { pick, randomInt, seededRandom } from '../src/runtime/random.ts'
import { ChainMaker, SCRIBE } from '../src/testing/index.ts'
import { type Benchmark, median, percentile, type Report } from './benchmark.ts'
import { applyLoad } from './http-load.ts'

const GETH = '1.17.5'
const BLOCKS = 250
const TRANSACTIONS_PER_BLOCK = 40
const TOKEN_HOLDERS = 1000
const LOG_RANGE_BLOCKS = 100
const DISTINCT_REQUESTS = 2000
const CONNECTIONS = 16
/** Both warm up by requests, not by time, so that a busy machine does not measure the compiler. */
const WARM_UP_REQUESTS = 10_000
const MAX_WARM_UP_SECONDS = Number(process.env.KEELSON_WARM_UP_SECONDS ?? 5)
const MEASURE_MS = 3000
const HTTP_FLAGS = ['--http', '--http.addr', '127.0.0.1', '--http.port', '0']

type Request = readonly [method: string, ...params: unknown[]]

const word = (value: number): Buffer => fromBigInt(BigInt(value), 32)

/** Answers `balanceOf` as a token does. */
const TOKEN: GenesisAccount = {
  address: padLeft(fromHex('0x70ce00'), 20),
  // MSTORE(0, CALLDATALOAD(4)); MSTORE(0, SLOAD(KECCAK256(0, 32))); RETURN(0, 32)
  code: fromHex('0x6004355f5260205f20545f5260205ff3'),
  balance: 0n,
  nonce: 1n,
  storage: Array.from({ length: TOKEN_HOLDERS }, (_, holder) => ({
    slot: keccak256(word(holder)),
    value: word(holder + 1),
  })),
}

function workloads(blocks: readonly Block[]): Record<string, () => Request> {
  const random = seededRandom('rpc requests')
  const recipients = blocks.flatMap(({ transactions }) =>
    transactions.flatMap(({ to, value }) => (to && value > 0n ? [to] : [])),
  )
  const balanceOf = () => `0x70a08231${word(randomInt(random, TOKEN_HOLDERS)).toString('hex')}`
  return {
    balance: () => ['eth_getBalance', toHex(expectDefined(pick(random, recipients), 'a recipient')), 'latest'],
    call: () => ['eth_call', { to: toHex(TOKEN.address), data: balanceOf() }, 'latest'],
    block: () => ['eth_getBlockByNumber', toQuantity(1 + randomInt(random, BLOCKS)), true],
    logs() {
      const first = 1 + randomInt(random, BLOCKS - LOG_RANGE_BLOCKS)
      const range = { fromBlock: toQuantity(first), toBlock: toQuantity(first + LOG_RANGE_BLOCKS - 1) }
      return ['eth_getLogs', { ...range, address: toHex(SCRIBE.address), topics: [toHex(word(randomInt(random, 64)))] }]
    },
  }
}

async function httpUrl({ program }: RunningNode): Promise<URL> {
  const find = () => /HTTP server started(?!.*auth=true).*?(127\.0\.0\.1:\d+)/.exec(program.output)?.[1]
  return new URL(`http://${await program.until('its HTTP port', find)}`)
}

async function measure(report: Report, label: string, node: RunningNode, requests: readonly Request[]) {
  const url = await httpUrl(node)
  const bodies = requests.map(([method, ...params]) => JSON.stringify({ jsonrpc: '2.0', id: 1, method, params }))
  for (let second = 0, sent = 0; second < MAX_WARM_UP_SECONDS && sent < WARM_UP_REQUESTS; second++) {
    sent += (await applyLoad(url, bodies, CONNECTIONS, 1000)).latenciesMs.length
  }
  const cpuBefore = node.program.cpuSeconds()
  const loads = []
  for (let run = 0; run < report.runs; run++) loads.push(await applyLoad(url, bodies, CONNECTIONS, MEASURE_MS))
  const latenciesMs = loads.flatMap((load) => load.latenciesMs)
  const rate = median(loads.map((load) => load.requestsPerSecond))
  report.figure(label, rate, 'requests/s')
  report.figure(`${label}, 99th percentile`, percentile(latenciesMs, 99), 'ms')
  report.figure(
    `${label}, CPU time`,
    (1e6 * (node.program.cpuSeconds() - cpuBefore)) / latenciesMs.length,
    'µs/request',
  )
  return rate
}

async function compare(report: Report, lab: Lab): Promise<void> {
  const maker = new ChainMaker({ engine: 'beacon', alloc: [TOKEN] })
  const blocks = maker.extend(BLOCKS, { transactions: TRANSACTIONS_PER_BLOCK })
  const spec = { ...madeChain(lab, maker, blocks), flags: HTTP_FLAGS }
  const keelson = await lab.startKeelson({ ...spec, flags: [...HTTP_FLAGS, '--authrpc.port', '0'] })
  const geth = findPeer(`geth-v${GETH}`) ? await lab.startGeth(GETH, spec) : undefined
  if (!geth) report.note(`no comparison: geth-v${GETH} is not in KEELSON_PEERS`)

  for (const [name, makeRequest] of Object.entries(workloads(blocks))) {
    const requests = Array.from({ length: DISTINCT_REQUESTS }, makeRequest)
    const ours = await measure(report, `${name}: Keelson`, keelson, requests)
    if (!geth) continue
    for (const request of requests.slice(0, 10))
      deepStrictEqual(await keelson.rpc(...request), await geth.rpc(...request))
    report.figure(`${name}: Keelson over geth`, ours / (await measure(report, `${name}: geth`, geth, requests)), '×')
  }
}

export default {
  description: `JSON-RPC over HTTP, beside geth ${GETH}`,
  async run(report) {
    const lab = new Lab()
    try {
      await compare(report, lab)
    } finally {
      await lab.close()
    }
  },
} satisfies Benchmark
