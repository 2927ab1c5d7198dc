import { expect, test } from 'vitest'
import { toHex, toQuantity } from '../../src/primitives/bytes.ts'
import { SCRIBE } from '../../src/testing/block-filler.ts'
import { consensusClient } from '../support/engine.ts'
import { ADDER, ADDER_CALL, ADDER_SUM, lightWorld, word } from '../support/light.ts'

const ABSENT = `0x${'77'.repeat(20)}`
/** Returns BLOCKHASH(NUMBER - 30). */
const OLD_HASH_CALL = [{ data: '0x601e43034060005260206000f3' }, 'latest']

function questions({ maker, made }) {
  const [rich, adder] = [maker.accounts[0].address, ADDER.address].map(toHex)
  const block = made.at(-2)
  return [
    ['eth_getBalance', rich, 'latest'],
    ['eth_getBalance', ABSENT, 'latest'],
    ['eth_getTransactionCount', rich, 'pending'],
    ['eth_getCode', adder, 'latest'],
    ['eth_getStorageAt', adder, '0x9', 'latest'],
    ['eth_getStorageAt', adder, '0x8', toQuantity(block.header.number)],
    ['eth_getStorageAt', ABSENT, '0x0', 'latest'],
    ['eth_getProof', adder, ['0x1', '0x7'], 'latest'],
    ['eth_call', ...ADDER_CALL],
    ['eth_estimateGas', { from: rich, to: toHex(SCRIBE.address), data: toHex(Buffer.concat([word(1), word(9)])) }],
    ['eth_getBlockByHash', toHex(block.header.hash), true],
    ['eth_getBlockReceipts', toHex(block.header.hash)],
    ['eth_getTransactionReceipt', toHex(block.transactions[1].hash)],
    ['eth_getLogs', { fromBlock: '0x0', address: toHex(SCRIBE.address) }],
    ['eth_gasPrice'],
    ['debug_traceTransaction', toHex(block.transactions[0].hash), { tracer: 'callTracer' }],
  ]
}

async function expectSameAnswers(light, full, asked) {
  for (const question of asked) expect(await light.call(...question), question[0]).toEqual(await full.call(...question))
}

test.each(['les/1', 'les/2', 'les/3', 'les/4', 'eth,snap'])('over %s it answers as a full node does', async (offer) => {
  const world = lightWorld({ blocks: 6 })
  const full = await world.addServer()
  const light = await world.addLight([full], { protocols: offer })
  await world.reached(light)
  await expectSameAnswers(light, full, questions(world))
  expect(await light.call('eth_call', ...ADDER_CALL)).toBe(ADDER_SUM)
  expect(light.chain.rawBody(1)).toBeUndefined()
})

test.each(['les', 'eth,snap'])('over %s it follows new heads and a reorg', async (protocols) => {
  const world = lightWorld({ blocks: 3, engine: 'ethash', fork: 'london', settings: { fakepow: true } })
  const { maker, made } = world
  const full = await world.addServer()
  const light = await world.addLight([full], { protocols })
  for (const blocks of [maker.extend(2), maker.extend(5, { parent: made[1].header, transactions: 1 })]) {
    await full.importBlocks(blocks)
    full.parts.eth.announceHead()
    await world.reached(light, blocks.at(-1).header)
  }
  await expectSameAnswers(light, full, [['eth_getBalance', toHex(maker.accounts[0].address), 'latest']])
})

test.each(['les/1', 'les/4'])('over %s it starts from a checkpoint, and proves what is older', async (protocols) => {
  const settings = { 'light.sectionsize': 16 }
  const world = lightWorld({ blocks: 40, transactions: 1, epoch: 12, signers: 3, settings })
  const full = await world.addServer()
  await world.clock.advance(100)
  const checkpoint = await full.call('les_latestCheckpoint')
  expect(checkpoint.slice(0, 2)).toEqual(['0x1', toHex(world.made[30].header.hash)])
  const light = await world.addLight([full], { protocols, 'light.checkpoint': checkpoint })
  await world.reached(light)
  expect([light.chain.header(23), light.chain.header(24).number]).toEqual([undefined, 24])
  await expectSameAnswers(light, full, [
    ['eth_getBlockByNumber', '0x5', true],
    ['eth_getBlockByHash', toHex(world.made[8].header.hash), false],
    ['eth_call', ...OLD_HASH_CALL],
    ['eth_getLogs', { fromBlock: '0x3' }],
  ])
  const search = ['eth_getLogs', { fromBlock: '0x0', address: toHex(SCRIBE.address) }]
  if (protocols === 'les/1') return expect(light.call(...search)).rejects.toThrow('takes a server of les/2 or later')
  await expectSameAnswers(light, full, [
    search,
    ['eth_getTransactionByHash', toHex(world.made[2].transactions[0].hash)],
  ])
})

test('after the merge it starts at the head that a consensus client gives, and serves nothing', async () => {
  const world = lightWorld({ blocks: 8, engine: 'beacon' })
  const { maker, made } = world
  const full = await world.addFull()
  const light = await world.addLight([full])
  await world.clock.advance(5000)
  expect(light.chain.head().number).toBe(0)

  const beacon = consensusClient(light.call)
  const finalized = toHex(made[2].header.hash)
  expect((await beacon.choose(toHex(maker.head.hash), { finalized })).payloadStatus.status).toBe('SYNCING')
  await world.reached(light)
  await world.clock.advance(1000)
  expect(light.chain.header(7)).toBeUndefined()
  await expectSameAnswers(light, full, questions(world))
  expect((await light.call('eth_getBlockByNumber', 'finalized', false)).hash).toBe(finalized)

  const later = maker.extend(40)
  await full.importBlocks(later)
  expect((await beacon.sendBlock(later.at(-1))).status).toBe('SYNCING')
  await beacon.choose(toHex(maker.head.hash), { safe: toHex(later[0].header.hash) })
  await world.reached(light)
  expect([light.chain.header(8).hash, light.chain.safe().number]).toEqual([made[7].header.hash, 9])
  await world.clock.advance(1000)
  expect(full.parts.eth.peers().map(({ head }) => head.number)).toEqual([0])

  await full.importBlocks(maker.extend(70))
  await beacon.choose(toHex(maker.head.hash))
  await world.reached(light)
  expect([light.chain.header(8), light.chain.oldestState()]).toEqual([undefined, 118])
})

test('what cannot be proven is an error that says why, never a zero', async () => {
  const world = lightWorld({ blocks: 2 })
  const full = await world.addFull()
  await full.importBlocks(world.maker.extend(1, { transactions: 1 }).concat(world.maker.extend(130)))
  const light = await world.addLight([])
  const balanceAt = (block) => light.call('eth_getBalance', toHex(world.maker.accounts[0].address), block)
  await expect(balanceAt('latest')).rejects.toThrow('cannot prove the state of block 0: there are no peers')
  await world.simulation.connect(light, full)
  await world.reached(light)
  await expect(balanceAt('0x1')).rejects.toThrow('cannot prove the state of block 1: no peer has it')
  await expect(light.call('eth_getTransactionReceipt', toHex(word(1)))).rejects.toThrow('cannot prove which block has')
  await expect(light.call('eth_coinbase')).rejects.toThrow('does not mine')
  expect([await light.call('eth_mining'), light.parts.network.peerCount]).toEqual([false, 1])
})

test.each([
  [{ mine: true }, '--mine needs a full node'],
  [{ 'light.serve': 10 }, '--light.serve needs a full node'],
  [{ 'light.checkpoint': '1,0xab' }, 'a section number and three hashes'],
])('a light client refuses %o', (settings, message) =>
  expect(lightWorld({ blocks: 0 }).addLight([], settings)).rejects.toThrow(message),
)
