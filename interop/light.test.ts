import { expect, onTestFinished } from 'vitest'
import { toHex, toQuantity } from '../src/primitives/bytes.ts'
import { MINUTE_MS } from '../src/runtime/units.ts'
import { ChainMaker, SCRIBE, startTestNode } from '../src/testing/index.ts'
import { consensusClient } from '../test/support/engine.ts'
import { ADDER, ADDER_CALL, ADDER_SUM, scribeTransaction, word } from '../test/support/light.ts'
import { madeChain } from './support/chains.ts'
import { emptyCliqueBlocks } from './support/long-chain.ts'
import { sealingFlags } from './support/sealing.ts'
import { interopTest } from './support/test.ts'

const PATIENCE_MS = MINUTE_MS
const GETHS = {
  '1.8.27': { fork: 'petersburg', versions: [1, 2], serve: ['--lightserv', '50', '--lightpeers', '10'] },
  '1.9.7': { fork: 'istanbul', versions: [2, 3], serve: ['--light.serve', '50'] },
  '1.11.6': { fork: 'london', versions: [4], serve: ['--light.serve', '50', '--txlookuplimit', '0'] },
}

/** With no period, a block is sealed only for a transaction. */
function cliqueChain(lab, fork) {
  const maker = new ChainMaker({ fork, period: 0, gasLimit: 8_000_000n, alloc: [ADDER] })
  return { maker, files: madeChain(lab, maker, maker.extend(20, { transactions: 1 })) }
}

/** In this process, which spares starting one for each version. */
async function keelsonClient(maker, server, settings) {
  const node = await startTestNode({ genesis: maker.genesis, settings: { syncmode: 'light', ...settings } })
  onTestFinished(() => node.stop())
  const rpc = (method, ...params) => node.request({ method, params })
  await rpc('admin_addPeer', server.enode)
  return Object.assign(node, { rpc })
}

const until = (server, what, probe) => server.program.until(what, probe, PATIENCE_MS)
const headOf = async (node) => (await node.rpc('eth_getHeaderByNumber', 'latest')).hash
const heightOf = (node) => node.rpc('eth_blockNumber')
const catchUp = (client, server, watched = server) =>
  until(watched, 'the light client', async () => (await heightOf(client)) === (await heightOf(server)))

async function expectSame(client, server, ...questions) {
  for (const question of questions) expect(await client.rpc(...question)).toEqual(await server.rpc(...question))
}

async function expectReads(client, server, maker) {
  await expectSame(
    client,
    server,
    ['eth_getBalance', toHex(maker.accounts[0].address), 'latest'],
    ['eth_getBalance', `0x${'77'.repeat(20)}`, 'latest'],
    ['eth_getCode', toHex(ADDER.address), 'latest'],
    ['eth_getStorageAt', toHex(ADDER.address), '0x9', 'latest'],
    ['eth_getStorageAt', toHex(ADDER.address), '0x8', 'latest'],
  )
  const from = toHex(maker.accounts[0].address)
  const call = { ...ADDER_CALL[0], from, gas: '0x100000' }
  expect(await client.rpc('eth_call', call, 'latest')).toBe(ADDER_SUM)
}

async function send(client, maker) {
  const [from] = maker.accounts
  const nonce = Number(await client.rpc('eth_getTransactionCount', toHex(from.address), 'latest'))
  const hash = await client.rpc('eth_sendRawTransaction', toHex(scribeTransaction(maker, from, nonce).raw))
  return { hash, stored: toHex(word(nonce + 1)) }
}

/** The server mines it, and the client sees the result. */
async function expectRelay(client, server, maker, watched = server) {
  const { hash, stored } = await send(client, maker)
  const receipt = await until(server, 'the transaction', () => server.rpc('eth_getTransactionReceipt', hash))
  await catchUp(client, server, watched)
  expect(await client.rpc('eth_getStorageAt', toHex(SCRIBE.address), toHex(word(1000)), 'latest')).toBe(stored)
  const logs = await client.rpc('eth_getLogs', { blockHash: receipt.blockHash })
  expect(logs.map(({ transactionHash }) => transactionHash)).toEqual([hash])
  return hash
}

const versionOfOnlyPeer = async (node) => (await node.rpc('admin_peers')).map(({ protocols }) => protocols.les.version)

for (const [version, { fork, versions, serve }] of Object.entries(GETHS)) {
  interopTest(`Keelson is a light client of geth ${version}`, { geth: [version] }, async (lab) => {
    const { maker, files } = cliqueChain(lab, fork)
    const geth = await lab.startGeth(version, {
      ...files,
      flags: [...serve, ...(await sealingFlags(lab, maker.signers[0]))],
    })
    // It opens its socket first, and does not try again to seal a block that it could not.
    await until(geth, 'its key', () => geth.program.output.includes('Unlocked account'))
    // A geth that mines counts itself synced.
    await geth.rpc('miner_start', 1)
    for (const les of versions) {
      // The last is offered beside eth and snap, as it is by default.
      const client = await keelsonClient(maker, geth, les === versions.at(-1) ? {} : { protocols: `les/${les}` })
      await catchUp(client, geth)
      await expectReads(client, geth, maker)
      const hash = await expectRelay(client, geth, maker)
      expect((await client.rpc('eth_getTransactionReceipt', hash)).status).toBe('0x1')
      if (les > 1) {
        const old = toHex(maker.reader.block(3).transactions[0].hash)
        expect((await client.rpc('eth_getTransactionByHash', old)).blockNumber).toBe('0x3')
      }
      expect(await versionOfOnlyPeer(client)).toEqual([les])
      await client.stop()
    }
  })

  for (const les of versions.slice(version === '1.9.7' ? 1 : 0)) {
    interopTest(`geth ${version} is a light client of Keelson on les/${les}`, { geth: [version] }, async (lab) => {
      const { maker, files } = cliqueChain(lab, fork)
      const sealing = await sealingFlags(lab, maker.signers[0])
      const [keelson, geth] = await Promise.all([
        lab.startKeelson({
          ...files,
          flags: ['--light.serve', '50', '--protocols', `les/${les}`, '--mine', ...sealing],
        }),
        lab.startGeth(version, { genesis: files.genesis, flags: ['--syncmode', 'light'] }),
      ])
      await geth.rpc('admin_addPeer', keelson.enode)
      await catchUp(geth, keelson, geth)
      await expectReads(geth, keelson, maker)
      await expectRelay(geth, keelson, maker, geth)
      expect(await versionOfOnlyPeer(keelson)).toEqual([les])
    })
  }
}

interopTest('Keelson reads and sends through a geth 1.17.5, which serves no LES', { geth: ['1.17.5'] }, async (lab) => {
  const maker = new ChainMaker({ engine: 'beacon', alloc: [ADDER] })
  const files = madeChain(lab, maker, maker.extend(20, { transactions: 1 }))
  const geth = await lab.startGeth('1.17.5', files)
  const client = await keelsonClient(maker, geth, {})
  const [theirs, ours] = [geth, client].map((node) => consensusClient((...request) => node.rpc(...request)))
  await theirs.choose(files.head)
  await ours.choose(files.head)
  await until(geth, 'the trusted head', async () => (await headOf(client)) === files.head)
  await expectReads(client, geth, maker)
  await expectSame(
    client,
    geth,
    ['eth_getBlockReceipts', '0x5'],
    ['eth_getProof', toHex(ADDER.address), ['0x1'], 'latest'],
  )

  const { hash } = await send(client, maker)
  await until(geth, 'the transaction', () => geth.rpc('eth_getTransactionByHash', hash))
  let { timestamp } = maker.head
  const built = await until(geth, 'a payload with it', async () => {
    const attempt = await theirs.build('osaka', files.head, ++timestamp, () => heightOf(geth))
    return attempt.executionPayload.transactions.length > 0 && attempt
  })
  expect([await theirs.adopt(built), await ours.adopt(built)]).toEqual([
    ['VALID', 'VALID'],
    ['SYNCING', 'SYNCING'],
  ])
  await catchUp(client, geth)
  await expectSame(client, geth, ['eth_getTransactionReceipt', hash])
})

interopTest("Keelson builds geth 1.9.7's checkpoint, and starts from it", { geth: ['1.9.7'] }, async (lab) => {
  const maker = new ChainMaker({ fork: 'istanbul', gasLimit: 8_000_000n, alloc: [ADDER] })
  const busy = maker.extend(30, { transactions: 2 })
  const files = madeChain(lab, maker, [...busy, ...emptyCliqueBlocks(maker, 33_000)])
  const [geth, keelson] = await Promise.all([
    lab.startGeth('1.9.7', {
      ...files,
      flags: [...GETHS['1.9.7'].serve, ...(await sealingFlags(lab, maker.accounts[0]))],
    }),
    lab.startKeelson({ ...files, flags: ['--light.serve', '50'] }),
  ])
  const checkpointOf = (node) =>
    node.program.until('a checkpoint', () => node.rpc('les_latestCheckpoint').catch(() => {}))
  const checkpoint = await checkpointOf(geth)
  expect(await checkpointOf(keelson)).toEqual(checkpoint)

  // Its account is no signer, so it only counts itself synced.
  await geth.rpc('miner_start', 1)
  const client = await keelsonClient(maker, geth, { 'light.checkpoint': checkpoint })
  await catchUp(client, geth)
  expect(client.chain.oldestState()).toBe(30_000)
  await expectReads(client, geth, maker)
  const filter = { fromBlock: '0x0', toBlock: toQuantity(20_000), address: toHex(SCRIBE.address) }
  expect((await client.rpc('eth_getLogs', filter)).length).toBeGreaterThan(10)
  await expectSame(client, keelson, ['eth_getLogs', filter], ['eth_getBlockByNumber', '0x7', true])
})
