import type { Chain } from '../../src/chain/open.ts'
import { BlockGossip } from '../../src/gossip/block-gossip.ts'
import { RecentHashes } from '../../src/gossip/recent-hashes.ts'
import { TransactionGossip } from '../../src/gossip/transaction-gossip.ts'
import type { Block } from '../../src/primitives/block.ts'
import type { Bytes, Hash } from '../../src/primitives/bytes.ts'
import type { Eth, EthPeer } from '../../src/protocols/eth/types.ts'
import type { Environment } from '../../src/runtime/environment.ts'
import { summarize } from '../../src/txpool/network-form.ts'
import type { TrustingPool } from './workload.ts'

export interface NodeParts {
  readonly eth: Eth
  readonly chain: Chain
  readonly pool: TrustingPool
  readonly env: Environment
  /** To be called once for each block that the node gains. */
  gotBlock(hash: Hash): void
}

/** Starts a way of spreading the pool's transactions and blocks. Gives the function that sends off a new block. */
export type Strategy = (parts: NodeParts) => (block: Block) => Promise<void>

/** The node's own gossip, on a real chain. There is no downloader to fall back on. */
export const gossip: Strategy = ({ eth, chain: { reader: chain, writer, jobs }, pool, env, gotBlock }) => {
  new TransactionGossip({ eth, pool, chain, updates: writer.updates, isFarBehind: () => false }, env)
  const blocks = new BlockGossip({ eth, chain, writer, jobs, fetcher: true, startDownloader() {} }, env)
  writer.imports.subscribe(({ hash }) => gotBlock(hash))
  return async ({ raw }) => {
    await writer.importBlocks([raw])
    blocks.publish(raw)
  }
}

const KNOWN_HASHES = 32_768

/** Sends everything whole and at once to every peer that is not known to have it. */
export const flooding: Strategy = ({ eth, pool, env, gotBlock }) => {
  const seen = new RecentHashes(KNOWN_HASHES, env.random)
  const known = new Map<EthPeer, RecentHashes>()
  eth.joined.subscribe((peer) => known.set(peer, new RecentHashes(KNOWN_HASHES, env.random)))
  function floodBlock(hash: Hash, raw: Bytes): void {
    if (seen.has(hash)) return
    seen.add(hash)
    gotBlock(hash)
    for (const [peer, hashes] of known) if (!hashes.has(hash)) void peer.sendNewBlock(raw, 0n)
  }
  pool.announceable.subscribe((batch) => {
    for (const [peer, hashes] of known) {
      const lacking = batch.filter(({ hash }) => !hashes.has(hash))
      if (lacking.length > 0) void peer.sendTransactions(lacking.map(({ encoded }) => encoded))
    }
  })
  eth.handle({
    newBlock(peer, { header, raw }) {
      known.get(peer)?.add(header.hash)
      floodBlock(header.hash, raw)
    },
    transactions(peer, batch) {
      const fresh = batch.filter((encoded) => {
        const { hash } = summarize(encoded)
        known.get(peer)?.add(hash)
        return !pool.has(hash)
      })
      if (fresh.length > 0) void pool.addRemote(fresh)
    },
  })
  return async ({ header, raw }) => floodBlock(header.hash, raw)
}
