import { type Hash, type Key, keyOf } from '../../src/primitives/bytes.ts'
import { EthCode } from '../../src/protocols/eth/versions.ts'
import { pick, seededRandom } from '../../src/runtime/random.ts'
import { KiB } from '../../src/runtime/units.ts'
import { ChainMaker } from '../../src/testing/chain-maker.ts'
import { summarize } from '../../src/txpool/network-form.ts'
import { percentile } from '../benchmark.ts'
import type { Strategy } from './strategies.ts'
import { blobTransaction, ordinaryTransaction } from './workload.ts'
import { createWorld, type Role, regularGraph, type WorldNode } from './world.ts'

export interface Scale {
  readonly nodes: number
  readonly peers: number
  readonly blocks: number
  readonly transactions: number
  readonly blobs: number
}

/** Of the nine nodes in ten that are honest in every run. */
export interface Spread {
  /** Blocks and transactions that never came, summed over the nodes. */
  readonly missed: number
  readonly blockDelayMs: number
  readonly transactionDelayMs: number
  /** What one of them received for each block or ordinary transaction, with hashes, requests and framing. */
  readonly blockBytes: number
  readonly transactionBytes: number
  readonly blobDownloads: number
  readonly linksLost: number
}

const SEED = 1
const DELAY_PERCENTILE = 95
const BLOCK_DATA_BYTES = 16 * KiB
const TRANSACTION_PERIOD_MS = 25
/** Long enough for a fetch to time out and be tried elsewhere. */
const SETTLE_MS = 6500
const BLOCK_CODES = [
  EthCode.newBlock,
  EthCode.newBlockHashes,
  EthCode.getBlockHeaders,
  EthCode.blockHeaders,
  EthCode.getBlockBodies,
  EthCode.blockBodies,
]
const WHOLE_CODES = [EthCode.transactions, EthCode.pooledTransactions]
const TRANSACTION_CODES = [...WHOLE_CODES, EthCode.newPooledTransactionHashes, EthCode.getPooledTransactions]

/** Sends blocks and transactions off from random nodes, and then blobs. Every tenth node has the role `tenth`. */
export async function measureSpread(scale: Scale, strategy: Strategy, tenth: Role): Promise<Spread> {
  const random = seededRandom(SEED)
  const maker = new ChainMaker({ seed: SEED, fork: 'london' })
  const to = maker.accounts[1]?.address
  const blocks = maker.extend(scale.blocks, {
    fill: (block) => block.send({ to, data: random.bytes(BLOCK_DATA_BYTES) }),
  })
  const isTenth = (index: number): boolean => index % 10 === 0
  const roles = Array.from({ length: scale.nodes }, (_, index) => (isTenth(index) ? tenth : 'honest'))
  const edges = regularGraph(scale.nodes, scale.peers, random)
  const { clock, nodes, links } = await createWorld({ genesis: maker.genesis, strategy, roles, edges, seed: SEED })
  const watched = nodes.filter((_, index) => !isTenth(index))

  const delays = { block: [] as number[], transaction: [] as number[], blob: [] as number[] }
  const sent = new Map<Key, { delays: number[]; atMs: number }>()
  const anyNode = (): WorldNode => pick(random, watched) as WorldNode
  const track = (kind: keyof typeof delays, hash: Hash): void =>
    void sent.set(keyOf(hash), { delays: delays[kind], atMs: clock.monotonic() })
  for (const { gained } of watched) {
    gained.subscribe((hash) => {
      const item = sent.get(keyOf(hash))
      item?.delays.push(clock.monotonic() - item.atMs)
    })
  }
  const bytesOf = (codes: readonly number[]): number =>
    watched.flatMap(({ received }) => codes.map((code) => received[code] ?? 0)).reduce((a, b) => a + b) / watched.length

  for (let index = 0; index < scale.transactions; index++) {
    const encoded = ordinaryTransaction(random, index)
    const { pool } = anyNode()
    clock.after(index * TRANSACTION_PERIOD_MS, () => {
      track('transaction', summarize(encoded).hash)
      void pool.addRemote([encoded])
    })
  }
  // A node can seal only on a block that it has, so each block waits for the one before to have spread.
  for (const block of blocks) {
    const started = clock.monotonic()
    track('block', block.header.hash)
    await anyNode().publish?.(block)
    const spread = (): boolean => delays.block.length === block.header.number * watched.length
    await clock.until(() => spread() || clock.monotonic() > started + SETTLE_MS)
  }
  await clock.advance(SETTLE_MS)
  const blockBytes = bytesOf(BLOCK_CODES) / scale.blocks
  const transactionBytes = bytesOf(TRANSACTION_CODES) / scale.transactions

  const beforeBlobs = bytesOf(WHOLE_CODES)
  let blobBytes = 0
  for (let index = 0; index < scale.blobs; index++) {
    const encoded = blobTransaction(random)
    blobBytes += encoded.length
    track('blob', summarize(encoded).hash)
    await anyNode().pool.addRemote([encoded])
  }
  await clock.advance(SETTLE_MS)
  return {
    missed: sent.size * watched.length - Object.values(delays).flat().length,
    blockDelayMs: percentile(delays.block, DELAY_PERCENTILE),
    transactionDelayMs: percentile(delays.transaction, DELAY_PERCENTILE),
    blockBytes,
    transactionBytes,
    // The node that it starts from downloads nothing.
    blobDownloads: ((bytesOf(WHOLE_CODES) - beforeBlobs) / blobBytes) * (watched.length / (watched.length - 1)),
    linksLost: edges.length - links(),
  }
}
