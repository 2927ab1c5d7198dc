import { expect, onTestFinished, test } from 'vitest'
import { createBlock } from '../../src/primitives/block.ts'
import { toHex } from '../../src/primitives/bytes.ts'
import { createHeader } from '../../src/primitives/header.ts'
import { payloadJson } from '../../src/rpc/engine/payload.ts'
import { ChainMaker } from '../../src/testing/chain-maker.ts'
import { Simulation } from '../../src/testing/test-node.ts'
import { attributesFor, consensusClient, FEE_RECIPIENT, ZERO } from '../support/engine.ts'
import { GWEI, transfer } from '../support/transactions.ts'

const idOf = (block) => toHex((block.header ?? block).hash)
const altered = (block, fields) => createBlock(createHeader({ ...block.header, ...fields }), block)
const valid = (block) => ({ status: 'VALID', latestValidHash: idOf(block), validationError: null })
const SYNCING = { status: 'SYNCING', latestValidHash: null, validationError: null }
const invalidAfter = (hash) => ({ status: 'INVALID', latestValidHash: hash, validationError: expect.any(String) })
const BAD_ROOT = { stateRoot: Buffer.alloc(32, 1) }

async function start(chainOptions = {}, settings = {}) {
  const maker = new ChainMaker({ engine: 'beacon', ...chainOptions })
  const simulation = new Simulation({ genesis: maker.genesis })
  onTestFinished(() => simulation.stop())
  const node = await simulation.addNode({ settings })
  const call = (method, ...params) => node.request({ method, params })
  const codeOf = (promise) =>
    promise.then(
      () => 'no error',
      ({ code }) => code,
    )
  return { maker, simulation, node, call, codeOf, genesis: maker.head, ...consensusClient(call) }
}

test.each(['paris', 'shanghai', 'cancun', 'prague', 'osaka'])('a payload is built and adopted on %s', async (fork) => {
  const { maker, node, call, build, adopt, genesis } = await start({ fork })
  const [early, late] = [transfer(maker.accounts[0], 0), transfer(maker.accounts[1], 0, { tip: 2n * GWEI })]
  await call('eth_sendRawTransaction', toHex(early.raw))
  const built = await build(fork, idOf(genesis), genesis.timestamp + 12n, () =>
    call('eth_sendRawTransaction', toHex(late.raw)),
  )
  expect(built.executionPayload).toMatchObject({
    transactions: [toHex(late.raw), toHex(early.raw)],
    feeRecipient: FEE_RECIPIENT,
  })
  if (fork !== 'paris') expect(BigInt(built.blockValue)).toBe(3n * GWEI * 21_000n)
  expect(await adopt(built)).toEqual(['VALID', 'VALID'])
  expect(idOf(node.chain.head())).toBe(built.executionPayload.blockHash)
})

test('only a fork choice moves the head, to any branch, and it sets safe and finalized', async () => {
  const { maker, node, sendBlock, choose, codeOf } = await start()
  const main = maker.extend(3, { transactions: 2 })
  const side = maker.extend(2, { parent: main[0].header, transactions: 1 })
  for (const block of [...main, ...side, main[1]]) expect(await sendBlock(block)).toEqual(valid(block))
  expect(node.chain.head().number).toBe(0)
  for (const block of [main[2], side[1], side[0]]) {
    expect(await choose(idOf(block))).toEqual({ payloadStatus: valid(block), payloadId: null })
    expect(idOf(node.chain.head())).toBe(idOf(block))
  }
  expect(await codeOf(choose(idOf(main[2]), { safe: idOf(side[0]) }))).toBe(-38002)
  expect(await codeOf(choose(idOf(main[2]), { finalized: `0x${'99'.repeat(32)}` }))).toBe(-38002)
  expect(idOf(node.chain.head())).toBe(idOf(side[0]))

  await choose(idOf(main[2]), { safe: idOf(main[2]), finalized: idOf(main[1]) })
  const attributes = attributesFor('osaka', main[2].header.timestamp)
  expect(await choose(idOf(main[0]), { attributes })).toEqual({ payloadStatus: valid(main[0]), payloadId: null })
  expect([node.chain.head(), node.chain.safe(), node.chain.finalized()].map(({ number }) => number)).toEqual([3, 3, 2])
})

test('an invalid payload and all that descend from it name the last valid block', async () => {
  const { maker, sendBlock, choose } = await start()
  const [good, ...rest] = maker.extend(4)
  const bad = altered(rest[0], BAD_ROOT)
  const child = altered(rest[1], { parentHash: bad.header.hash })
  const grandchild = altered(rest[2], { parentHash: child.header.hash })
  await sendBlock(good)
  expect(await sendBlock(child)).toEqual(SYNCING)
  for (const block of [bad, grandchild, child, bad]) expect(await sendBlock(block)).toEqual(invalidAfter(idOf(good)))
  expect((await choose(idOf(grandchild))).payloadStatus).toEqual(invalidAfter(idOf(good)))
  expect(await sendBlock(rest[0])).toEqual(valid(rest[0]))
})

test('a payload that does not match its own hashes is invalid, and does not taint the block that it names', async () => {
  const { maker, call, sendBlock } = await start()
  const [block] = maker.extend(1, { transactions: 1 })
  const payload = payloadJson(block)
  for (const params of [
    [{ ...payload, gasUsed: '0x1' }, [], ZERO, []],
    [{ ...payload, transactions: ['0x'] }, [], ZERO, []],
    [{ ...payload, blockNumber: '0xffffffffffffffff' }, [], ZERO, []],
    [payload, [ZERO], ZERO, []],
    [payload, [], ZERO, ['0x0100']],
  ]) {
    expect(await call('engine_newPayloadV4', ...params)).toEqual(invalidAfter(null))
  }
  expect(await sendBlock(block)).toEqual(valid(block))
})

test('payloads that came before their parent are taken up once it has', async () => {
  const { maker, node, sendBlock, choose, simulation } = await start()
  const blocks = maker.extend(4)
  for (const block of blocks.slice(1)) expect(await sendBlock(block)).toEqual(SYNCING)
  expect(await choose(idOf(blocks[2]))).toEqual({ payloadStatus: SYNCING, payloadId: null })
  await sendBlock(blocks[0])
  expect((await choose(idOf(blocks[3]))).payloadStatus).toEqual(valid(blocks[3]))
  await simulation.clock.advance(120_000)
  expect([node.chain.head().number, node.parts.sync.progress()]).toEqual([4, undefined])
})

test('an unknown head is downloaded from peers', async () => {
  const { maker, node, simulation, choose } = await start()
  const blocks = maker.extend(30, { transactions: 1 })
  const peer = await simulation.addNode()
  await peer.importBlocks(blocks)
  await simulation.connect(node, peer)
  expect((await choose(idOf(blocks[29]))).payloadStatus).toEqual(SYNCING)
  await simulation.clock.until(() => node.chain.head().number === 30)
  expect((await choose(idOf(blocks[29]))).payloadStatus).toEqual(valid(blocks[29]))
})

test('a payload on an old side branch is accepted unrun, and judged when it is chosen', async () => {
  const { maker, node, sendBlock, choose } = await start()
  const main = maker.extend(140)
  const [good, next] = maker.extend(2, { parent: main[0].header })
  const bad = altered(next, BAD_ROOT)
  await node.importBlocks(main)
  for (const block of [good, bad]) expect((await sendBlock(block)).status).toBe('ACCEPTED')
  expect((await choose(idOf(bad))).payloadStatus).toEqual(invalidAfter(idOf(good)))
  expect(node.chain.head().number).toBe(140)
  expect((await choose(idOf(good))).payloadStatus).toEqual(valid(good))
})

test('a reorg below the state history is refused', async () => {
  const { maker, node, choose, codeOf } = await start({}, { 'history.state': 130 })
  const blocks = maker.extend(150)
  await node.importBlocks(blocks)
  expect(await codeOf(choose(idOf(blocks[1])))).toBe(-38006)
})

test('the merge may start only from a terminal block', async () => {
  const chain = { engine: 'clique', fork: 'grayGlacier', config: { terminalTotalDifficulty: 5n } }
  const { maker, node, choose, sendBlock, call } = await start(chain)
  const [early, terminal, merged] = maker.extend(3)
  await node.importBlocks([early, terminal])
  expect((await choose(idOf(early), { version: 1 })).payloadStatus).toEqual(invalidAfter(ZERO))
  expect((await choose(idOf(terminal), { version: 1 })).payloadStatus).toEqual(valid(terminal))
  expect(await sendBlock(altered(merged, BAD_ROOT), 'paris')).toEqual(invalidAfter(ZERO))
  expect((await call('engine_newPayloadV1', { ...payloadJson(merged), blockHash: ZERO })).status).toBe(
    'INVALID_BLOCK_HASH',
  )
  expect(await sendBlock(merged, 'paris')).toEqual(valid(merged))
})

test('a wrong structure, version or fork gets the error that the specification names', async () => {
  const { maker, node, call, codeOf, sendBlock, choose } = await start()
  const [block] = maker.extend(1)
  const payload = payloadJson(block)
  const shanghai = { ...payload, blobGasUsed: null, excessBlobGas: null }
  const later = attributesFor('osaka', block.header.timestamp + 1n)
  await sendBlock(block)
  expect(await codeOf(choose(idOf(block), { attributes: { ...later, withdrawals: null } }))).toBe(-38003)
  expect(node.chain.head().number).toBe(1)
  const { payloadId } = await choose(idOf(block), { attributes: later })
  expect((await choose(idOf(block), { attributes: later })).payloadId).toBe(payloadId)
  expect((await choose(idOf(block), { attributes: { ...later, withdrawals: [] } })).payloadId).not.toBe(payloadId)

  const state = { headBlockHash: idOf(block), safeBlockHash: ZERO, finalizedBlockHash: ZERO }
  for (const [code, method, ...params] of [
    [-32602, 'newPayloadV1', shanghai],
    [-32602, 'newPayloadV2', payload],
    [-38005, 'newPayloadV2', shanghai],
    [-38005, 'newPayloadV3', payload, [], ZERO],
    [-32602, 'newPayloadV4', shanghai, [], ZERO, []],
    [-32602, 'newPayloadV4', payload, [], ZERO, null],
    [-32602, 'newPayloadV4', payload, [], ZERO, ['0x01']],
    [-32602, 'newPayloadV4', payload, [], ZERO, ['0x0100', '0x0100']],
    [-32602, 'forkchoiceUpdatedV3', { headBlockHash: ZERO }],
    [-38003, 'forkchoiceUpdatedV3', state, { ...later, timestamp: payload.timestamp }],
    [-38003, 'forkchoiceUpdatedV3', state, { ...later, prevRandao: '0x' }],
    [-38003, 'forkchoiceUpdatedV2', state, later],
    [-38005, 'forkchoiceUpdatedV2', state, { ...later, parentBeaconBlockRoot: null }],
    [-38005, 'getPayloadV4', payloadId],
    [-38001, 'getPayloadV5', '0x0000000000000000'],
    [-32602, 'getPayloadBodiesByRangeV1', '0x0', '0x1'],
    [-38004, 'getPayloadBodiesByRangeV1', '0x1', '0x401'],
    [-38004, 'getBlobsV2', Array(129).fill(ZERO)],
  ]) {
    expect([method, await codeOf(call(`engine_${method}`, ...params))]).toEqual([method, code])
  }
})

test('bodies are served by hash and by range', async () => {
  const { maker, node, call } = await start({ fork: 'paris' })
  const blocks = maker.extend(3, { transactions: 1 })
  await node.importBlocks(blocks)
  const bodies = blocks.map(({ transactions }) => ({ transactions: [toHex(transactions[0].raw)], withdrawals: null }))
  expect(await call('engine_getPayloadBodiesByHashV1', [idOf(blocks[2]), ZERO])).toEqual([bodies[2], null])
  expect(await call('engine_getPayloadBodiesByRangeV1', '0x2', '0x20')).toEqual(bodies.slice(1))
  expect(await call('engine_getPayloadBodiesByRangeV1', '0x9', '0x1')).toEqual([])
})

test('it lists its methods, and serves them to authenticated callers only', async () => {
  const { node, call, codeOf } = await start()
  const served = node.parts.rpc.methods().filter((name) => name.startsWith('engine_') && !name.endsWith('Capabilities'))
  expect(await call('engine_exchangeCapabilities', [])).toEqual(served)
  expect(await call('engine_getClientVersionV1', {})).toMatchObject([{ code: 'KS', name: 'Keelson' }])
  const stranger = node.parts.rpc.connect({ transport: 'http', authenticated: false, families: ['engine'] })
  for (const method of served) expect(await codeOf(stranger.call(method, []))).toBe(-32601)
})
