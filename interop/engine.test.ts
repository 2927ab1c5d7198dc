import { once } from 'node:events'
import { createServer } from 'node:net'
import { expect } from 'vitest'
import { signAuthorization } from '../src/primitives/authorization.ts'
import { fromHex, toHex } from '../src/primitives/bytes.ts'
import { genesisToJson } from '../src/primitives/genesis-json.ts'
import { presetInfo } from '../src/primitives/presets.ts'
import { TxType } from '../src/primitives/transaction.ts'
import { MINUTE_MS } from '../src/runtime/units.ts'
import { SCRIBE } from '../src/testing/block-filler.ts'
import { ChainMaker } from '../src/testing/chain-maker.ts'
import { consensusClient, FEE_RECIPIENT } from '../test/support/engine.ts'
import { blobTransfer, sidecarOf, transfer } from '../test/support/transactions.ts'
import { findLodestar } from './support/peers.ts'
import { interopTest } from './support/test.ts'

const WITHDRAWAL_REQUESTS = fromHex('0x00000961ef480eb55e80d19ad83579a64c007002')
const FORKS = ['paris', 'shanghai', 'cancun', 'prague', 'osaka']
const GENESIS_TIME = 1000n
const FORK_SECONDS = 100n
const forkTime = (fork) => GENESIS_TIME + FORK_SECONDS * BigInt(FORKS.indexOf(fork))
const writeGenesis = (lab, maker) => lab.write('genesis.json', JSON.stringify(genesisToJson(maker.genesis)))
const clientOf = (node) => consensusClient((method, ...params) => node.rpc(method, ...params))

/** One of each kind of transaction that the fork has. */
function trafficFor(fork, accounts) {
  const since = (first) => BigInt(FORKS.indexOf(fork) - FORKS.indexOf(first))
  const [ann, bob, cat, dan, eve, fay] = accounts
  const store = { to: SCRIBE.address, gasLimit: 100_000n, data: Buffer.alloc(64, FORKS.indexOf(fork) + 1) }
  const traffic = [
    transfer(ann, since('paris'), store),
    transfer(bob, 2n * since('paris'), { type: TxType.legacy }),
    transfer(bob, 2n * since('paris') + 1n, {
      ...store,
      type: TxType.accessList,
      accessList: [{ address: SCRIBE.address, storageKeys: [] }],
    }),
  ]
  // The sidecar that the fork does not need, where the pool must make the other.
  if (since('cancun') >= 0n) traffic.push(blobTransfer(cat, since('cancun'), sidecarOf(fork === 'prague' ? 1 : 0)))
  if (since('prague') < 0n) return traffic
  const authorizations = [
    signAuthorization({ chainId: 1337n, address: SCRIBE.address, nonce: since('prague') }, eve.key),
  ]
  const exit = { to: WITHDRAWAL_REQUESTS, gasLimit: 500_000n, data: Buffer.alloc(56, 1) }
  return [
    ...traffic,
    transfer(dan, since('prague'), { ...store, type: TxType.setCode, to: eve.address, authorizations }),
    transfer(fay, since('prague'), exit),
  ]
}

interopTest(
  "geth 1.17.5 accepts Keelson's payloads from Paris to Osaka, and the reverse",
  { geth: ['1.17.5'] },
  async (lab) => {
    const { cancun, prague } = presetInfo('mainnet').config.blobSchedule
    const forkTimes = Object.fromEntries(FORKS.slice(1).map((fork) => [fork, forkTime(fork)]))
    const maker = new ChainMaker({
      engine: 'beacon',
      timestamp: GENESIS_TIME,
      config: { forkTimes, blobSchedule: { cancun, prague } },
    })
    const genesis = writeGenesis(lab, maker)
    const [geth, keelson] = await Promise.all([
      lab.startGeth('1.17.5', { genesis }),
      lab.startKeelson({ genesis, flags: ['--authrpc.port', '0'] }),
    ])
    const [theirs, ours] = [geth, keelson].map(clientOf)
    let head = toHex(maker.head.hash)
    async function adoptInBoth(built, blobHashes) {
      for (const client of [theirs, ours]) expect(await client.adopt(built, blobHashes)).toEqual(['VALID', 'VALID'])
      head = built.executionPayload.blockHash
    }

    for (const fork of FORKS) {
      await adoptInBoth(await theirs.build(fork, head, forkTime(fork) + 1n), [])
      const traffic = trafficFor(fork, maker.accounts)
      for (const tx of traffic) await keelson.rpc('eth_sendRawTransaction', toHex(tx.encoded ?? tx.raw))
      // A payload is given out in time even if it is not full yet, so on a slow machine it may take another try.
      let timestamp = forkTime(fork) + 1n
      const built = await keelson.program.until('a full payload', async () => {
        const attempt = await ours.build(fork, head, ++timestamp)
        return attempt.executionPayload.transactions.length === traffic.length && attempt
      })
      await adoptInBoth(
        built,
        traffic.flatMap((tx) => tx.blobHashes),
      )
      for (const { hash } of traffic)
        expect((await geth.rpc('eth_getTransactionReceipt', toHex(hash))).status).toBe('0x1')
      if (fork !== 'osaka') continue

      expect(built.executionRequests).toHaveLength(1)
      expect(await geth.rpc('eth_getCode', toHex(maker.accounts[4].address), 'latest')).toBe(
        `0xef0100${SCRIBE.address.toString('hex')}`,
      )
      // Payloads carry no blobs, so geth's pool is what checks the proofs that Keelson made.
      const [blobs, commitments, proofs] = ['blobs', 'commitments', 'proofs'].map((name) =>
        built.blobsBundle[name].map(fromHex),
      )
      const again = blobTransfer(maker.accounts[6], 0, { version: 1, blobs, commitments, proofs })
      expect(await geth.rpc('eth_sendRawTransaction', toHex(again.encoded))).toBe(toHex(again.hash))
    }
    expect([await geth.head(), await keelson.head()]).toEqual([head, head])
  },
)

/** Lodestar's validators must be told the port of its beacon node before that has started. */
async function freePort() {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address()
  await once(server.close(), 'close')
  return port
}

interopTest('Lodestar drives Keelson to finality', { lodestar: true }, async (lab) => {
  const maker = new ChainMaker({ engine: 'beacon', fork: 'shanghai' })
  const secret = lab.write('jwtsecret', 'ab'.repeat(32))
  const flags = ['--authrpc.port', '0', '--authrpc.jwtsecret', secret]
  const keelson = await lab.startKeelson({ genesis: writeGenesis(lab, maker), flags })
  const restPort = await freePort()
  const options = {
    dataDir: 'lodestar',
    genesisValidators: 8,
    startValidators: '0..7',
    genesisEth1Hash: toHex(maker.head.hash),
    suggestedFeeRecipient: FEE_RECIPIENT,
    'execution.urls': (await keelson.rpc('rpc_endpoints')).authrpc,
    'jwt-secret': secret,
    'params.ALTAIR_FORK_EPOCH': 0,
    'params.BELLATRIX_FORK_EPOCH': 0,
    'params.CAPELLA_FORK_EPOCH': 0,
    'params.TERMINAL_TOTAL_DIFFICULTY': 0,
    'params.SECONDS_PER_SLOT': 4,
    discv5: false,
    listenAddress: '127.0.0.1',
    port: 0,
    'rest.address': '127.0.0.1',
    'rest.port': restPort,
    beaconNodes: `http://127.0.0.1:${restPort}`,
  }
  const args = Object.entries(options).map(([name, value]) => `--${name}=${value}`)
  const lodestar = lab.run('lodestar', findLodestar(), ['dev', ...args])

  const tx = transfer(maker.accounts[0], 0)
  await keelson.rpc('eth_sendRawTransaction', toHex(tx.raw))
  const receipt = await lodestar.until('a block with the transaction', () =>
    keelson.rpc('eth_getTransactionReceipt', toHex(tx.hash)),
  )
  const finalized = await lodestar.until(
    'that block to be final',
    async () => {
      const block = await keelson.rpc('eth_getBlockByNumber', 'finalized', false).catch(() => undefined)
      return block && BigInt(block.number) >= BigInt(receipt.blockNumber) && block
    },
    10 * MINUTE_MS,
  )
  expect(finalized.miner).toBe(FEE_RECIPIENT)
  const beacon = await fetch(`${options.beaconNodes}/eth/v2/beacon/blocks/finalized`).then((reply) => reply.json())
  const payload = beacon.data.message.body.execution_payload
  expect(await keelson.rpc('eth_getBlockByHash', payload.block_hash, false)).toMatchObject({
    stateRoot: payload.state_root,
  })
})
