import type { ChainReader } from '../chain/types.ts'
import type { Address, Hash } from '../primitives/bytes.ts'
import type { Header } from '../primitives/header.ts'
import type { Transaction } from '../primitives/transaction.ts'
import { MiB } from '../runtime/units.ts'

type Chain = Pick<ChainReader, 'header' | 'isCanonical' | 'block' | 'senders' | 'findTransaction'>

/** The main thread reads no more than this of one reorg. It is many times what a pool holds. */
const REORG_LIMITS = { blocks: 8192, transactions: 65_536, bytes: 64 * MiB }

/** The oldest of the blocks up to `oldHead` that have left the chain and are not empty, oldest first, and how many there are in all. */
function revertedBlocks(chain: Chain, oldHead: Header, limit: number): { hashes: Hash[]; count: number } {
  let newestFirst: Hash[] = []
  let count = 0
  let header: Header | undefined = oldHead
  for (; header && !chain.isCanonical(header); header = chain.header(header.parentHash)) {
    if (header.gasUsed === 0n) continue
    count++
    if (newestFirst.push(header.hash) >= 2 * limit) newestFirst = newestFirst.slice(-limit)
  }
  return { hashes: newestFirst.slice(-limit).reverse(), count }
}

/**
 * Visits the transactions that have left the chain since `oldHead` was its head. The oldest come first, because the
 * later ones of an account are of no use without them. Returns how many blocks the limits left out.
 */
export function forEachFreed(
  chain: Chain,
  oldHead: Header,
  visit: (tx: Transaction, sender: Address) => void,
  limits = REORG_LIMITS,
): number {
  const { hashes, count } = revertedBlocks(chain, oldHead, limits.blocks)
  const read = { blocks: 0, transactions: 0, bytes: 0 }
  for (const hash of hashes) {
    if (read.transactions >= limits.transactions || read.bytes >= limits.bytes) break
    const block = chain.block(hash)
    const senders = chain.senders(hash) ?? []
    read.blocks++
    read.transactions += senders.length
    read.bytes += block?.raw.length ?? 0
    for (const [index, tx] of block?.transactions.entries() ?? []) {
      const sender = senders[index]
      if (sender && !chain.findTransaction(tx.hash)) visit(tx, sender)
    }
  }
  return count - read.blocks
}
