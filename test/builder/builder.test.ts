import { expect, test } from 'vitest'
import { buildBlock } from '../../src/builder/build-job.ts'
import { decodeBlock } from '../../src/primitives/block.ts'
import { MiB } from '../../src/runtime/units.ts'
import { blockSourceOf } from '../../src/txpool/block-source.ts'
import { GWEI, transfer } from '../support/transactions.ts'
import { poolOn } from '../txpool/setup.ts'

const COINBASE = Buffer.alloc(20, 0xc0)
const hashesOf = (transactions) => transactions.map(({ hash }) => hash)

async function builderOn(chainOptions) {
  const setup = await poolOn(chainOptions)
  const { reader, jobs, writer } = setup.chain
  const attributes = () => ({ timestamp: reader.head().timestamp + 1n, coinbase: COINBASE })
  return {
    ...setup,
    /** Builds from the pool, and checks that the block imports. */
    async build() {
      const built = await blockSourceOf(setup.pool, jobs, reader.config)(reader.head(), attributes())
      expect(await writer.importBlocks([built.block.raw])).toMatchObject({ imported: 1 })
      return built
    },
    async fill(sender, transactions) {
      const candidates = transactions.map(({ raw }) => ({ raw, sender: sender.address }))
      const { raw } = await jobs.run(buildBlock, { parent: reader.head().hash, attributes: attributes(), candidates })
      return decodeBlock(raw)
    },
  }
}

test('the best tip after the base fee goes first, within the order of nonces', async () => {
  const { offer, accounts, build, chain } = await builderOn()
  const [ann, bob, cat, dan] = accounts
  const baseFee = (GWEI * 7n) / 8n
  const capped = transfer(cat, 0, { maxPriorityFeePerGas: 4n * GWEI, maxFeePerGas: baseFee + (7n * GWEI) / 2n })
  const [low, high] = [transfer(ann, 0, { tip: GWEI }), transfer(ann, 1, { tip: 9n * GWEI })]
  const best = transfer(bob, 0, { tip: (15n * GWEI) / 4n })
  const belowBaseFee = transfer(dan, 0, { maxPriorityFeePerGas: baseFee - 1n, maxFeePerGas: baseFee - 1n })
  await offer(low, high, capped, best, belowBaseFee, transfer(dan, 1, { tip: 50n * GWEI }))
  const { block, fees } = await build()
  expect(hashesOf(block.transactions)).toEqual(hashesOf([best, capped, low, high]))
  expect(fees).toBe(chain.reader.state(1).account(COINBASE).balance)
})

test('a transaction that does not fit holds back its own account only', async () => {
  const { offer, accounts, build } = await builderOn({ gasLimit: 70_000n })
  const [ann, bob, cat] = accounts
  const fitting = [transfer(ann, 0, { tip: 3n * GWEI }), transfer(cat, 0), transfer(cat, 1)]
  await offer(...fitting, transfer(cat, 2), transfer(bob, 0, { tip: 2n * GWEI, gasLimit: 60_000n }), transfer(bob, 1))
  expect(hashesOf((await build()).block.transactions)).toEqual(hashesOf(fitting))
})

test('a candidate that is mined already is passed over', async () => {
  const { accounts, mine, fill } = await builderOn()
  const [first, second] = [0, 1].map((nonce) => transfer(accounts[0], nonce))
  await mine([[accounts[0], first]])
  expect(hashesOf((await fill(accounts[0], [first, second])).transactions)).toEqual([second.hash])
})

test('a block stays within the size of EIP-7934', async () => {
  const { accounts, fill, chain } = await builderOn({ gasLimit: 200_000_000n })
  const large = { data: Buffer.alloc(MiB - 200), gasLimit: 12_000_000n }
  const block = await fill(
    accounts[0],
    Array.from({ length: 9 }, (_, nonce) => transfer(accounts[0], nonce, large)),
  )
  expect(block.transactions.length).toBeGreaterThanOrEqual(7)
  expect(block.raw.length).toBeLessThanOrEqual(8 * MiB)
  expect(await chain.writer.importBlocks([block.raw])).toMatchObject({ imported: 1 })
})
