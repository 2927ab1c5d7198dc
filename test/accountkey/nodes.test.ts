import { expect, onTestFinished, test } from 'vitest'
import { verifyDatabase } from '../../src/chain/stored/verify.ts'
import { accountKeyToJson, encodeAccountKey, KEY_REGISTRY } from '../../src/klaytn/index.ts'
import { toHex } from '../../src/primitives/bytes.ts'
import { ChainMaker, Simulation } from '../../src/testing/index.ts'
import { nodeForTest } from '../support/node.ts'
import { temporaryFolder } from '../support/temporary.ts'
import { RECIPIENT } from '../support/transactions.ts'
import { holders, KEYS_ON, klaytn, multiSig, roleBased, single, update } from './support.ts'

const [ann, bob, cat, pauper] = holders
const KEY = roleBased(multiSig(2, [ann, bob, cat]), single(bob))

/** The first block installs a key with a sponsor's help, and the last spends with it. */
function history(length) {
  const maker = new ChainMaker({ ...KEYS_ON, fork: 'london' })
  const [owner, payer] = maker.accounts
  const sent = new Map([
    [0, update(owner, 0, KEY, { payer })],
    [length - 1, klaytn(owner, 1, { signers: [ann, cat] })],
  ])
  const blocks = maker.extend(length, {
    fill: (block, index) => sent.has(index) && block.add(sent.get(index), owner.address),
  })
  return { maker, blocks, owner, payer, from: toHex(owner.address), rotation: toHex(sent.get(0).hash) }
}

/** A node that has joined a full one, and reached its head. */
async function joined(length, settings) {
  const made = history(length)
  const simulation = new Simulation({ genesis: made.maker.genesis })
  onTestFinished(() => simulation.stop())
  const server = await simulation.addNode({ settings: { 'light.serve': 50 } })
  await server.importBlocks(made.blocks)
  const node = await simulation.addNode({ settings })
  await simulation.connect(node, server)
  await simulation.clock.until(() => node.chain.head().number === length)
  const call = (method, ...params) => simulation.clock.settle(node.request({ method, params }))
  return { ...made, clock: simulation.clock, server, node, call }
}

test('a snap-synced node reports a key from before its pivot, and runs later blocks with it', async () => {
  const { server, node, call, from, rotation } = await joined(130, { syncmode: 'snap' })
  expect(node.chain.oldestState()).toBeGreaterThan(1)
  expect(await call('klay_getAccountKey', from, 'latest')).toEqual(accountKeyToJson(KEY))
  expect(await call('klay_getTransactionReceipt', rotation)).toMatchObject({ from, typeInt: 0x21, status: '0x1' })
  const verified = ({ parts }) => parts.jobs.run(verifyDatabase, undefined)
  expect(await verified(node)).toEqual(await verified(server))
})

test.each(['les', 'eth,snap'])(
  'a light client over %s reports a key, and relays only what it passes',
  async (protocols) => {
    const { clock, server, node, call, owner, from } = await joined(3, { syncmode: 'light', protocols })
    const key = accountKeyToJson(KEY)
    expect(node.chain.rawBody(1)).toBeUndefined()
    expect(await call('klay_getAccountKey', from, 'latest')).toEqual(key)
    expect(await call('kaia_getAccount', from, 'latest')).toMatchObject({ accType: 1, account: { nonce: 2, key } })

    const send = ({ raw }) => call('klay_sendRawTransaction', toHex(raw))
    await expect(send(klaytn(owner, 2))).rejects.toThrow(/^invalid sender/)
    await expect(send(klaytn(owner, 2, { signers: [ann, bob], payer: pauper }))).rejects.toThrow(
      /^insufficient funds of the fee payer/,
    )
    await send(klaytn(pauper, 0, { value: 0n, payer: owner, payerSigners: [bob, cat] }))
    await clock.advance(1000)
    expect(await server.request({ method: 'txpool_status' })).toMatchObject({ pending: '0x1' })
  },
)

test('with worker threads, a node imports, pools, builds, traces and simulates these transactions', async () => {
  const { maker, blocks, owner, payer, from, rotation } = history(2)
  const node = await nodeForTest({ maker, threads: true, datadir: temporaryFolder() })
  await node.importBlocks(blocks)
  const next = klaytn(owner, 2, { signers: [ann, bob], payer })
  await node.call('eth_sendRawTransaction', toHex(next.raw))
  expect((await node.call('eth_getBlockByNumber', 'pending', false)).transactions).toEqual([toHex(next.hash)])

  const trace = (options) => node.call('debug_traceTransaction', rotation, options)
  expect(await trace({ tracer: 'callTracer' })).toMatchObject({ from, to: toHex(KEY_REGISTRY), gasUsed: '0x1b198' })
  const { pre, post } = await trace({ tracer: 'prestateTracer', tracerConfig: { diffMode: true } })
  const [paid, registry] = [payer.address, KEY_REGISTRY].map(toHex)
  expect(BigInt(pre[paid].balance) - BigInt(post[paid].balance)).toBe(111_000n * next.maxFeePerGas)
  expect(Object.keys(post[registry].storage)).toHaveLength(6)

  const calls = [{ from, to: toHex(RECIPIENT), value: '0x1' }]
  const [simulated] = await node.call('eth_simulateV1', { blockStateCalls: [{ calls }] }, 'latest')
  expect(simulated.calls).toMatchObject([{ status: '0x1' }])
  const heavy = toHex(encodeAccountKey(multiSig(2n ** 63n, [ann])))
  expect(await node.call('klay_decodeAccountKey', heavy)).toMatchObject({ key: { threshold: 2 ** 63 } })
  await expect(node.call('klay_decodeAccountKey', '0x06c0')).rejects.toMatchObject({ code: -32602 })
})

test('a chain without account keys has no klay family', async () => {
  const node = await nodeForTest()
  await expect(node.call('klay_chainID')).rejects.toMatchObject({ code: -32601 })
})
