import { rmSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { cliqueSigner } from '../../src/consensus/clique/header.ts'
import { Accounts } from '../../src/plugins/accounts/service.ts'
import { toHex } from '../../src/primitives/bytes.ts'
import { ChainMaker } from '../../src/testing/chain-maker.ts'
import { recordingLog } from '../../src/testing/environment.ts'
import { SimulatedClock } from '../../src/testing/simulated-clock.ts'
import { Simulation } from '../../src/testing/test-node.ts'
import { temporaryFolder } from '../support/temporary.ts'
import { transfer } from '../support/transactions.ts'

const START_SECONDS = BigInt(new SimulatedClock().now() / 1000)
const call = (node, method, ...params) => node.request({ method, params })
const headersOf = ({ chain }, from = 1) =>
  Array.from({ length: chain.head().number + 1 - from }, (_, index) => chain.header(from + index))

function network(chainOptions) {
  const maker = new ChainMaker({ period: 2, timestamp: START_SECONDS, ...chainOptions })
  const simulation = new Simulation({ genesis: maker.genesis })
  onTestFinished(() => simulation.stop())
  return {
    maker,
    simulation,
    clock: simulation.clock,
    /** A node for each account, in a line. They start sealing once they are connected. */
    async sealers(accounts, options) {
      const nodes = []
      for (const { key } of accounts) {
        const node = await simulation.addNode(options)
        node.parts.services.get(Accounts).unlock(key)
        if (nodes.length > 0) await simulation.connect(node, nodes.at(-1))
        nodes.push(node)
      }
      for (const node of nodes) await call(node, 'miner_start')
      return nodes
    },
  }
}

test('a signer seals once a period, with what is in its pool and what it was told', async () => {
  const { maker, clock, sealers } = network()
  const [node] = await sealers(maker.signers)
  await clock.advance(1000)
  const tx = transfer(maker.accounts[0], 0)
  await call(node, 'eth_sendRawTransaction', toHex(tx.raw))
  await call(node, 'miner_setExtra', 'hello')
  await call(node, 'miner_setGasLimit', '0x1c9c381')
  await clock.advance(999)
  expect(node.chain.head().number).toBe(0)
  await clock.advance(4001)
  expect(headersOf(node).map(({ timestamp }) => timestamp - START_SECONDS)).toEqual([2n, 4n, 6n])
  const { header, transactions } = node.chain.block(1)
  expect([transactions[0].hash, header.gasLimit, header.extraData.toString('utf8', 0, 6)]).toEqual([
    tx.hash,
    30_000_001n,
    'hello\0',
  ])
  expect([await call(node, 'eth_mining'), await call(node, 'eth_coinbase')]).toEqual([
    true,
    toHex(maker.signers[0].address),
  ])

  await call(node, 'miner_stop')
  await clock.advance(10_000)
  expect([node.chain.head().number, await call(node, 'eth_mining')]).toEqual([3, false])
})

test('signers take turns, and cover for one that has stopped', async () => {
  const { maker, clock, sealers } = network({ signers: 3 })
  const nodes = await sealers(maker.signers)
  await clock.until(() => nodes.every(({ chain }) => chain.head().number === 12))
  expect(await call(nodes[0], 'clique_status')).toEqual({
    inturnPercent: 100,
    numBlocks: 12,
    sealerActivity: Object.fromEntries(maker.signers.map(({ address }) => [toHex(address), 4])),
  })
  await call(nodes[1], 'miner_stop')
  await clock.until(() => nodes.every(({ chain }) => chain.head().number >= 30))
  const later = headersOf(nodes[1], 13)
  expect(later.some(({ difficulty }) => difficulty === 1n)).toBe(true)
  expect(later.some((header) => cliqueSigner(header).equals(maker.signers[1].address))).toBe(false)
  expect(nodes[0].chain.header(28).hash).toEqual(nodes[2].chain.header(28).hash)
})

test('a chain that skips empty blocks waits for a transaction, whatever its period', async () => {
  const engine = { kind: 'clique', period: 2, epoch: 30_000, skipsEmptyBlocks: true }
  const { maker, clock, sealers } = network({ config: { engine } })
  const [node] = await sealers(maker.signers)
  await clock.advance(20_000)
  expect(node.chain.head().number).toBe(0)
  await call(node, 'eth_sendRawTransaction', toHex(transfer(maker.accounts[0], 0).raw))
  await clock.advance(20_000)
  expect(headersOf(node).map(({ gasUsed }) => gasUsed)).toEqual([21_000n])
})

test('with a period of 0, blocks are sealed only for transactions', async () => {
  const { maker, clock, sealers } = network({ period: 0, signers: 2, gasLimit: 50_000n })
  const nodes = await sealers(maker.signers)
  await clock.advance(60_000)
  expect(nodes[0].chain.head().number).toBe(0)
  const sent = [0, 1, 2, 3, 4].map((nonce) => transfer(maker.accounts[0], nonce))
  for (const { raw } of sent) await call(nodes[0], 'eth_sendRawTransaction', toHex(raw))
  await clock.advance(60_000)
  expect(sent.every(({ hash }) => nodes[1].chain.findTransaction(hash))).toBe(true)
  expect(headersOf(nodes[1]).every(({ gasUsed }) => gasUsed > 0n)).toBe(true)
})

test('proposals vote a signer in and out, as a node that does not seal can tell', async () => {
  const { maker, clock, sealers, simulation } = network({ signers: 2, epoch: 9 })
  const newcomer = toHex(maker.accounts[0].address)
  const founders = maker.signers.map(({ address }) => toHex(address)).sort()
  const nodes = await sealers([...maker.signers, maker.accounts[0]])
  const watcher = await simulation.addNode()
  await simulation.connect(watcher, nodes[0])
  const passBlocks = (count, from = watcher.chain.head().number) =>
    clock.until(() => watcher.chain.head().number >= from + count)

  await call(nodes[0], 'clique_propose', newcomer, true)
  expect(await call(nodes[0], 'clique_proposals')).toEqual({ [newcomer]: true })
  await passBlocks(3)
  expect(await call(watcher, 'clique_getSnapshot')).toMatchObject({
    tally: { [newcomer]: { authorize: true, votes: 1 } },
    votes: [{ signer: toHex(maker.signers[0].address), address: newcomer, authorize: true }],
  })
  await call(nodes[1], 'clique_propose', newcomer, true)
  await passBlocks(10)
  expect(await call(watcher, 'clique_getSigners')).toEqual([...founders, newcomer].sort())
  const sealed = headersOf(watcher).find((header) => toHex(cliqueSigner(header)) === newcomer)
  for (const name of [toHex(sealed.hash), toHex(sealed.raw), toHex(watcher.chain.rawBlock(sealed.hash))]) {
    expect(await call(watcher, 'clique_getSigner', name)).toBe(newcomer)
  }

  for (const node of nodes.slice(0, 2)) await call(node, 'clique_propose', newcomer, false)
  await passBlocks(10)
  expect(await call(watcher, 'clique_getSigners', 'latest')).toEqual(founders)
  expect(await call(watcher, 'clique_getSignersAtHash', toHex(sealed.hash))).toContain(newcomer)
  await call(nodes[0], 'clique_discard', newcomer)
  expect(await call(nodes[0], 'clique_proposals')).toEqual({})
  await expect(call(watcher, 'clique_getSigners', '0xffff')).rejects.toThrow('unknown block')
  await expect(call(watcher, 'miner_start')).rejects.toThrow('--unlock')
})

test('a signer that has lost its block sends that same block again, even after a restart', async () => {
  const { maker, clock, sealers } = network()
  const options = { datadir: temporaryFolder(), threads: false }
  const [first] = await sealers(maker.signers, options)
  await clock.until(() => first.chain.head().number === 2)
  const sealed = headersOf(first).map(({ hash }) => hash)
  await call(first, 'miner_stop')
  await first.parts.writer.setHead({ head: maker.head.hash })
  await first.stop()

  await clock.advance(60_000)
  const [second] = await sealers(maker.signers, options)
  await call(second, 'eth_sendRawTransaction', toHex(transfer(maker.accounts[0], 0).raw))
  await clock.until(() => second.chain.head().number >= 3)
  expect(
    headersOf(second)
      .slice(0, 2)
      .map(({ hash }) => hash),
  ).toEqual(sealed)
})

test('after a rewind of any depth a signer sends its old block, and with that lost it seals nothing', async () => {
  const { maker, clock, sealers } = network({ fork: 'london' })
  const lines = []
  const options = { datadir: temporaryFolder(), threads: false, log: recordingLog(lines) }
  const [first] = await sealers(maker.signers, options)
  await clock.until(() => first.chain.head().number === 132)
  const oldest = first.chain.header(1)
  await call(first, 'debug_setHead', '0x0')
  await clock.until(() => first.chain.head().number > 0)
  expect(first.chain.header(1).hash).toEqual(oldest.hash)
  await first.stop()

  rmSync(join(options.datadir, 'keelson', 'chaindata'), { recursive: true })
  const [second] = await sealers(maker.signers, options)
  await clock.advance(5000)
  expect(second.chain.head().number).toBe(0)
  expect(lines.at(-1).fields.why).toContain(`this signer sealed ${toHex(oldest.hash)} on block 0`)
})

test('a signer that is behind its peers seals nothing until it has caught up', async () => {
  const { maker, clock, simulation } = network({ timestamp: START_SECONDS - 5000n, fork: 'london' })
  const peer = await simulation.addNode()
  await peer.importBlocks(maker.extend(300))
  const lines = []
  const node = await simulation.addNode({ log: recordingLog(lines), settings: { syncmode: 'full' } })
  node.parts.services.get(Accounts).unlock(maker.signers[0].key)
  await simulation.connect(node, peer)
  await clock.until(() => node.parts.sync.progress()?.highestBlock > 0)
  expect(node.chain.head().number).toBeLessThan(300)
  await call(node, 'miner_start')
  await clock.until(() => node.chain.head().number === 301)
  expect(lines.filter(({ message }) => message === 'Sealed a block').map(({ fields }) => fields.number)).toEqual([301])
})
