import { describe, expect } from 'vitest'
import { toHex, toQuantity } from '../src/primitives/bytes.ts'
import { BLANK_TRANSACTION } from '../src/primitives/transaction.ts'
import { signTransaction } from '../src/primitives/transaction-codec.ts'
import { ChainMaker } from '../src/testing/index.ts'
import { madeChain } from './support/chains.ts'
import { sealingFlags } from './support/sealing.ts'
import { interopTest } from './support/test.ts'

const NEWEST_FORK = { '1.9.7': 'istanbul', '1.11.6': 'london' }
const FEE = 10_000_000_000n

/** A Clique network with a block a second, whose nodes are yet to be started. */
function cliqueNetwork(lab, version, signers) {
  const maker = new ChainMaker({ fork: NEWEST_FORK[version], signers, epoch: 64, gasLimit: 8_000_000n })
  const { genesis } = madeChain(lab, maker, [])
  const nonces = new Map()

  return {
    maker,
    geth: async (signer) => lab.startGeth(version, { genesis, flags: await sealingFlags(lab, signer) }),
    keelson: async (signer) => lab.startKeelson({ genesis, flags: signer ? await sealingFlags(lab, signer) : [] }),
    /** Sends transactions from one account, of each type that the fork has in turn, and gives their hashes. */
    async send(node, account, count, dataBytes = 0) {
      const { key, address } = maker.accounts[account]
      const hashes = []
      while (hashes.length < count) {
        const nonce = nonces.get(account) ?? 0
        nonces.set(account, nonce + 1)
        const fields = {
          ...BLANK_TRANSACTION,
          type: version === '1.9.7' ? 0 : nonce % 3,
          chainId: maker.genesis.config.chainId,
          nonce: BigInt(nonce),
          maxFeePerGas: FEE,
          maxPriorityFeePerGas: FEE,
          gasLimit: 100_000n,
          to: address,
          data: Buffer.alloc(dataBytes),
        }
        hashes.push(await node.rpc('eth_sendRawTransaction', toHex(signTransaction(fields, key).raw)))
      }
      return hashes
    },
  }
}

const heightOf = async (node) => Number(await node.rpc('eth_blockNumber'))
const blockAt = (node, number) => node.rpc('eth_getBlockByNumber', toQuantity(number), false)
const each = (nodes, method, ...params) => Promise.all(nodes.map((node) => node.rpc(method, ...params)))
const reach = (node, height) => node.program.until(`block ${height}`, async () => (await heightOf(node)) >= height)

async function expectKnown(nodes, method, hashes) {
  for (const node of nodes) {
    for (const hash of hashes) await node.program.until(`${method} of ${hash}`, () => node.rpc(method, hash))
  }
}

/** Waits until all have the same block at a height, and so the same chain up to it. */
async function agreeAt(nodes, height) {
  await nodes[0].program.until(`agreement at block ${height}`, async () => {
    const hashes = await Promise.all(nodes.map(async (node) => (await blockAt(node, height))?.hash))
    return hashes[0] && hashes.every((hash) => hash === hashes[0])
  })
}

function expectNoComplaints(nodes) {
  const logs = nodes.map(({ program }) => program.output).join('\n')
  const complaint = /Dropped a peer|Could not seal|gossip failed|mismatch|Propagated block verification failed/
  expect(logs.split('\n').filter((line) => complaint.test(line))).toEqual([])
  // Now and then geth 1.11.6 seals a block with a wrong state root. Both clients must refuse just the same blocks.
  const hashesAfter = (start) =>
    new Set(Array.from(logs.matchAll(new RegExp(`${start}[^]*?(0x[0-9a-f]{64})`, 'g')), ([, hash]) => hash))
  expect(hashesAfter('Could not import a relayed block')).toEqual(hashesAfter('BAD BLOCK'))
}

describe.concurrent.each(['1.9.7', '1.11.6'])('geth %s', (version) => {
  interopTest('transactions and blocks cross geth - Keelson - geth both ways', { geth: [version] }, async (lab) => {
    const { maker, send, ...start } = cliqueNetwork(lab, version, 2)
    const nodes = await Promise.all([start.geth(maker.signers[0]), start.keelson(), start.geth(maker.signers[1])])
    const [west, keelson, east] = nodes
    // geth takes no transactions from peers until it has sealed or synced.
    await each([west, east], 'miner_start')
    await each([west, east], 'miner_stop')
    const early = await send(west, 0, 3)
    await keelson.connectTo(west)
    await east.connectTo(keelson)

    // Nobody seals, so these can only have crossed as pending transactions. The large ones are announced and fetched.
    const sent = [...early]
    for (const [account, node] of nodes.entries()) {
      sent.push(...(await send(node, account, 12)), ...(await send(node, account, 3, 8000)))
    }
    await expectKnown(nodes, 'eth_getTransactionByHash', sent)
    expect(await each(nodes, 'txpool_status')).toEqual(Array(3).fill({ pending: toQuantity(48), queued: '0x0' }))

    // Two signers must take turns, so every block crosses.
    await each([west, east], 'miner_start')
    await agreeAt(nodes, 20)
    await expectKnown(nodes, 'eth_getTransactionReceipt', sent)
    expect(keelson.program.output.match(/Imported a block/g).length).toBeGreaterThan(10)
    expect(await each(nodes, 'net_peerCount')).toEqual(['0x1', '0x2', '0x1'])
    expectNoComplaints(nodes)
  })

  interopTest('mixed signers keep one chain through votes and partitions', { geth: [version] }, async (lab) => {
    const { maker, send, ...start } = cliqueNetwork(lab, version, 3)
    const [first, second, third] = maker.signers
    const candidate = maker.accounts[7]
    const nodes = await Promise.all([
      start.geth(first),
      start.keelson(second),
      start.geth(third),
      start.keelson(candidate),
    ])
    const [west, keelson, east, newcomer] = nodes
    await keelson.connectTo(west)
    await keelson.connectTo(east)
    await newcomer.connectTo(west)
    await each(nodes, 'miner_start')

    const sent = []
    async function carryOn(blocks, group = nodes) {
      const height = (await heightOf(group[0])) + blocks
      for (const node of group) sent.push(...(await send(node, nodes.indexOf(node), 3)))
      await agreeAt(group, height)
    }
    const sealers = async () => (await keelson.rpc('clique_status')).sealerActivity
    // Each vote is one short of a majority without Keelson's, and without geth's.
    async function vote(voters, authorize) {
      const address = toHex(candidate.address)
      await each(voters, 'clique_propose', address, authorize)
      for (const node of nodes) {
        const hasPassed = async () => (await node.rpc('clique_getSigners')).includes(address) === authorize
        await node.program.until('the vote to pass', hasPassed)
      }
      await carryOn(16)
      await each(voters, 'clique_discard', address)
    }
    async function partition(majority, loner, links) {
      for (const [from, to] of links) await from.rpc('admin_removePeer', to.enode)
      await loner.program.until('its peers to leave', async () => (await loner.rpc('net_peerCount')) === '0x0')
      await carryOn(40, majority)
      expect(await heightOf(loner)).toBeLessThan((await heightOf(majority[0])) - 32)
      for (const [from, to] of links) await from.connectTo(to)
      await carryOn(10)
    }

    await carryOn(15)
    await vote([west, keelson], true)
    expect((await sealers())[toHex(candidate.address)]).toBeGreaterThan(0)
    await vote([west, keelson, east], false)
    await partition([west, keelson, newcomer], east, [[keelson, east]])
    await west.connectTo(east)
    await partition([west, east, newcomer], keelson, [
      [keelson, west],
      [keelson, east],
    ])
    await reach(keelson, 200)
    await carryOn(2)

    const activity = await sealers()
    for (const { address } of maker.signers) expect(activity[toHex(address)]).toBeGreaterThan(0)
    await expectKnown(nodes, 'eth_getTransactionReceipt', sent)
    expectNoComplaints(nodes)
  })
})
