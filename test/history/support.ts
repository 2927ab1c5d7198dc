import { expect, onTestFinished } from 'vitest'
import { openChain } from '../../src/chain/open.ts'
import { flush } from '../../src/chain/recent/flush.ts'
import { toHex, toQuantity } from '../../src/primitives/bytes.ts'
import { simulatedEnvironment } from '../../src/testing/environment.ts'

export const raws = (blocks) => blocks.map(({ raw }) => raw)

/** Mostly empty blocks, which are quick to make. Every tenth, and block 1, has transactions. */
export const sparseChain = (maker, count, options = {}) =>
  Array.from({ length: count }, (_, index) => {
    const parent = index === 0 ? options.parent : undefined
    return maker.extend(1, { parent, transactions: index === 0 || index % 10 === 9 ? 2 : 0 })[0]
  })

export async function open(maker, options = {}) {
  const chain = await openChain({ genesis: maker.genesis, threads: false, ...options }, simulatedEnvironment())
  onTestFinished(() => chain.close())
  return chain
}

/** Leaves no flush due, and history at its limits. */
export async function importAndTidy(chain, blocks) {
  const { reader, writer } = chain
  for (let at = 0; at < blocks.length; at += 100)
    expect((await writer.importBlocks(raws(blocks.slice(at, at + 100)))).refusal).toBeUndefined()
  flush(reader.store, reader.recent)
  await chain.tidyHistory()
}

/** The numbers of the blocks whose first transaction can be found. */
export const indexedAmong = (reader, blocks) =>
  blocks.flatMap(({ transactions: [tx] }) => (tx && reader.findTransaction(tx.hash)?.number) || [])

export const busyFrom = (first, blocks) =>
  blocks.flatMap(({ header, transactions }) => (transactions.length > 0 && header.number >= first ? header.number : []))

/** Those that need the block's body or receipts. */
export function requestsFor(header) {
  const [at, hash] = [toQuantity(header.number), toHex(header.hash)]
  const byBoth = (name, ...rest) => [
    [name.replace('*', 'Number'), at, ...rest],
    [name.replace('*', 'Hash'), hash, ...rest],
  ]
  return [
    ...byBoth('eth_getBlockBy*', true),
    ...byBoth('eth_getBlockTransactionCountBy*'),
    ...byBoth('eth_getUncleCountByBlock*'),
    ...byBoth('eth_getUncleByBlock*AndIndex', '0x0'),
    ...byBoth('eth_getTransactionByBlock*AndIndex', '0x0'),
    ...byBoth('eth_getRawTransactionByBlock*AndIndex', '0x0'),
    ...byBoth('debug_traceBlockBy*', { tracer: 'callTracer' }),
    ...['eth_getBlockReceipts', 'debug_getRawBlock', 'debug_getRawReceipts'].map((method) => [method, at]),
    ['eth_getLogs', { blockHash: hash }],
    ['eth_getLogs', { fromBlock: at }],
    ['eth_newFilter', { fromBlock: at }],
    ['eth_feeHistory', '0x1', at, [50]],
  ]
}
