import { expect, onTestFinished } from 'vitest'
import { openChain } from '../../src/chain/open.ts'
import { flush } from '../../src/chain/recent/flush.ts'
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
