import { join } from 'node:path'
import { setTimeout as pause } from 'node:timers/promises'
import { recordedChain } from '../../interop/support/chains.ts'
import { readBlockFile } from '../../src/chain/files/read.ts'
import { tcpTransport } from '../../src/p2p/tcp.ts'
import { type Block, decodeBlock } from '../../src/primitives/block.ts'
import { fromBigInt, fromKey, keyOf, toHex } from '../../src/primitives/bytes.ts'
import type { RemoteServer } from '../../src/protocols/les/remote-server.ts'
import { systemClock } from '../../src/runtime/clock.ts'
import { assert, expectDefined } from '../../src/runtime/errors.ts'
import { silentLog } from '../../src/runtime/log.ts'
import { noMetrics } from '../../src/runtime/metrics.ts'
import { systemRandom } from '../../src/runtime/random.ts'
import { SECOND_MS } from '../../src/runtime/units.ts'
import { eventually, Simulation, startTestNode } from '../../src/testing/index.ts'
import { inTemporaryFolder, type Report, seconds } from '../benchmark.ts'
import { startGreedyClient } from './greedy.ts'

/** The first block with swaps through one pool and through two. */
const SWAP_BLOCK = 13
const IMPORTED_BLOCKS = 32
const SWAP_SELECTOR = '38ed1739'
const QUOTE_SELECTOR = 'd06ca61f'
/** Where the path starts in a swap's arguments. */
const PATH_OFFSET = 4 + 5 * 32
const LATENCY_MS = 50
const GREEDY_CLIENTS = 50
const PROOFS_A_REQUEST = 8
const FAIRNESS_MS = 5 * SECOND_MS

async function firstBlocks(count: number): Promise<Block[]> {
  const blocks: Block[] = []
  for await (const { raw } of readBlockFile(recordedChain('clique-busy').blocks)) {
    const block = decodeBlock(raw)
    if (block.header.number > count) break
    if (block.header.number > 0) blocks.push(block)
  }
  return blocks
}

/** The router's `getAmountsOut`, along the path of a recorded swap. */
function quoteThrough(pools: number, { transactions }: Block): object {
  const isSwap = (data: Buffer): boolean =>
    keyOf(data.subarray(0, 4)) === SWAP_SELECTOR && data.length === PATH_OFFSET + 32 * (pools + 2)
  const { to, data } = expectDefined(
    transactions.find((tx) => isSwap(tx.data)),
    'a swap',
  )
  const words = [10n ** 15n, 64n].map((value) => fromBigInt(value, 32))
  return {
    to: to && toHex(to),
    data: toHex(Buffer.concat([fromKey(QUOTE_SELECTOR), ...words, data.subarray(PATH_OFFSET)])),
  }
}

/** On a simulated clock only the network takes time, so time counts round trips. */
export async function measureQuotes(report: Report): Promise<void> {
  const blocks = await firstBlocks(SWAP_BLOCK)
  const { genesis } = recordedChain('clique-busy')
  const simulation = new Simulation({ genesis, latencyMs: [LATENCY_MS, LATENCY_MS] })
  const { clock } = simulation
  const last = expectDefined(blocks.at(-1), 'the last block')
  await clock.advance(Math.max(0, Number(last.header.timestamp) * SECOND_MS - clock.now()))
  try {
    const server = await simulation.addNode({ settings: { 'light.serve': 50 } })
    await server.importBlocks(blocks)
    for (const pools of [1, 2]) {
      const call = { method: 'eth_call', params: [quoteThrough(pools, last), 'latest'] }
      const expected = await clock.settle(server.request(call))
      for (const protocols of ['les', 'eth,snap']) {
        const client = await simulation.addNode({ settings: { syncmode: 'light', protocols } })
        await simulation.connect(client, server)
        await clock.until(() => client.chain.head().number === SWAP_BLOCK)
        const startMs = clock.monotonic()
        assert((await clock.settle(client.request(call))) === expected, "the quote is the server's")
        const trips = (clock.monotonic() - startMs) / (2 * LATENCY_MS)
        report.figure(
          `A cold quote through ${pools} pool(s) over ${protocols} (target: at most 6)`,
          trips,
          'round trips',
        )
      }
    }
  } finally {
    await simulation.stop()
  }
}

function randomProofs(server: RemoteServer) {
  const query = () => ({ block: server.head.hash, owner: '', key: keyOf(systemRandom.bytes(32)), fromLevel: 0 })
  return server.proofs(Array.from({ length: PROOFS_A_REQUEST }, query))
}

/** The clients share this process with the server, so their own work counts against it too. */
async function importBeside(clientCount: number, blocks: readonly Block[], datadir: string) {
  const { genesis } = recordedChain('clique-busy')
  const server = await startTestNode({ genesis, datadir, settings: { 'light.serve': 25, ipcdisable: true } })
  const env = { clock: systemClock, random: systemRandom, log: silentLog, metrics: noMetrics }
  const clients = []
  try {
    await server.importBlocks(blocks.slice(0, SWAP_BLOCK))
    while (clients.length < clientCount) {
      const client = await startGreedyClient(server, tcpTransport(env), env)
      clients.push(client)
      await eventually(() => client.server() !== undefined)
    }
    // Half of them ask for much more at once than the others.
    for (const [index, client] of clients.entries()) client.flood(randomProofs, index % 2 === 0 ? 2 : 16)
    const elapsed = await seconds(async () => {
      for (const block of blocks.slice(SWAP_BLOCK)) await server.importBlocks([block])
    })
    if (clientCount > 0) await pause(FAIRNESS_MS)
    const kept = clients.filter((client) => client.server()).length
    return { elapsed, kept, answered: clients.map(({ answered }) => answered) }
  } finally {
    await Promise.all([server.stop(), ...clients.map((client) => client.stop())])
  }
}

export async function measureGreed(report: Report): Promise<void> {
  const blocks = await firstBlocks(IMPORTED_BLOCKS)
  await inTemporaryFolder(async (folder) => {
    const alone = await importBeside(0, blocks, join(folder, 'alone'))
    const { elapsed, kept, answered } = await importBeside(GREEDY_CLIENTS, blocks, join(folder, 'crowded'))
    report.figure(
      `Import speed with ${GREEDY_CLIENTS} greedy clients, at --light.serve 25`,
      alone.elapsed / elapsed,
      'x',
    )
    report.figure('Clients still connected', kept, 'clients')
    report.figure('Requests answered, for the least served', Math.min(...answered), 'requests')
    report.figure('Requests answered, for the most served', Math.max(...answered), 'requests')
  })
}
