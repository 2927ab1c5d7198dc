import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'vitest'
import { toHex, toQuantity } from '../src/primitives/bytes.ts'
import { readList } from '../src/primitives/rlp-decode.ts'
import { encodeRlp } from '../src/primitives/rlp-encode.ts'
import { ChainMaker } from '../src/testing/index.ts'
import { requestsFor, sparseChain } from '../test/history/support.ts'
import { madeChain } from './support/chains.ts'
import { interopTest } from './support/test.ts'

const GETH = '1.17.5'
const OLDEST = 201

/** geth prunes only the public networks, so this moves the tail of its frozen blocks as `prune-history` would. */
async function startPrunedGeth(lab, chain) {
  const first = await lab.startGeth(GETH, chain)
  const choice = { headBlockHash: chain.head, safeBlockHash: chain.head, finalizedBlockHash: chain.head }
  await first.rpc('engine_forkchoiceUpdatedV3', choice, null)
  await first.stop()
  const spec = { genesis: chain.genesis, datadir: first.datadir }
  const second = await lab.startGeth(GETH, spec)
  await second.program.until('frozen blocks', async () => (await second.rpc('debug_dbAncients')) > OLDEST)
  await second.stop()
  for (const table of ['bodies', 'receipts']) {
    const path = join(first.datadir, 'geth/chaindata/ancient/chain', `${table}.meta`)
    const [version, , flushed] = readList(readFileSync(path)).rest((fields) => fields.number())
    writeFileSync(path, encodeRlp([version, OLDEST, flushed]))
  }
  return lab.startGeth(GETH, spec)
}

interopTest('dropped history gets the same answers as from geth 1.17.5', { geth: [GETH] }, async (lab) => {
  const maker = new ChainMaker({ engine: 'beacon' })
  const blocks = sparseChain(maker, 400)
  const chain = madeChain(lab, maker, blocks)
  const geth = await startPrunedGeth(lab, chain)
  const keelson = await lab.startKeelson({ ...chain, flags: ['--authrpc.port', '0', '--history.blocks', '200'] })
  const oldestOf = async (node) => Number((await node.rpc('eth_capabilities')).blocks.oldestBlock)
  await keelson.program.until('expiry', async () => (await oldestOf(keelson)) === OLDEST)
  await geth.program.until('its transaction index', async () => (await geth.rpc('eth_syncing')) === false)
  expect(await oldestOf(geth)).toBe(OLDEST)

  const dropped = blocks[199]
  const [at, hash, tx] = [toQuantity(200), toHex(dropped.header.hash), toHex(dropped.transactions[0].hash)]
  const requests = [
    // geth loses the error of these two, and answers as if the block had no such transaction.
    ...requestsFor(dropped.header).filter(([method]) => !method.startsWith('eth_getRawTransactionByBlock')),
    ...['earliest', '0x0'].flatMap((block) => [
      ['eth_getBlockByNumber', block, false],
      ['eth_getHeaderByNumber', block],
      ['eth_getBlockReceipts', block],
      ['eth_getLogs', { fromBlock: block }],
      ['eth_feeHistory', '0x1', block, [50]],
    ]),
    ['eth_getLogs', { blockHash: toHex(maker.reader.genesis.hash) }],
    ['eth_newFilter', { fromBlock: '0x0' }],
    ['eth_subscribe', 'logs', { fromBlock: at }],
    ['eth_getHeaderByNumber', at],
    ['eth_getHeaderByHash', hash],
    ['debug_getRawHeader', at],
    ['debug_getRawHeader', hash],
    ['eth_feeHistory', '0x1', at, []],
    ['eth_getTransactionByHash', tx],
    ['eth_getTransactionReceipt', tx],
    ['engine_getPayloadBodiesByRangeV1', at, '0x2'],
    ['engine_getPayloadBodiesByHashV1', [hash]],
  ]
  const outcome = (node, request) => node.rpc(...request).catch(({ code, message }) => ({ code, message }))
  for (const request of requests)
    expect.soft(await outcome(keelson, request), JSON.stringify(request)).toEqual(await outcome(geth, request))

  await geth.connectTo(keelson)
  const [peer] = await keelson.rpc('admin_peers')
  expect(peer.protocols.eth).toMatchObject({ earliestBlock: OLDEST })
  expect((await geth.rpc('admin_peers'))[0].protocols.eth).toMatchObject({ earliestBlock: OLDEST })
})
