// Fast and snap sync with real geth, in both directions, on a small chain whose state has every shape.
import { join } from 'node:path'
import { expect } from 'vitest'
import { toHex } from '../src/primitives/bytes.ts'
import { seededRandom } from '../src/runtime/random.ts'
import { ChainMaker } from '../src/testing/chain-maker.ts'
import { consensusClient } from '../test/support/engine.ts'
import { deployFilled } from '../test/support/sync.ts'
import { madeChain } from './support/chains.ts'
import { findPeer, findTesterChain } from './support/peers.ts'
import { interopTest } from './support/test.ts'

const HEIGHT = 100
const PIVOT = HEIGHT - 64

function makeChain(lab, options) {
  const random = seededRandom('state')
  const maker = new ChainMaker({ gasLimit: 100_000_000n, ...options })
  const made = maker.extend(HEIGHT, {
    fill(block, index) {
      // More storage than a first reply holds.
      if (index === 2) deployFilled(block, 3000, random)
      if (index % 10 === 0) deployFilled(block, 1 + (index % 7), random)
      // If the last block but one is empty, geth imports it early, takes it for our head, and drops us as stalling.
      block.sendRandom(index < 20 || index > HEIGHT - 4 ? 4 : index % 2)
    },
  })
  return { ...madeChain(lab, maker, made), made }
}

/** The tip of a chain after the merge can be learnt only from a consensus client. */
async function giveHead(node, block) {
  const client = consensusClient((...call) => node.rpc(...call))
  const sent = await client.sendBlock(block, 'shanghai')
  const { payloadStatus } = await client.choose(toHex(block.header.hash), { version: 2 })
  expect([sent.status, payloadStatus.status]).toEqual([expect.stringMatching(/SYNCING|ACCEPTED/), 'SYNCING'])
}

for (const [release, mode, options] of [
  ['1.9.7', 'fast', { fork: 'istanbul' }],
  ['1.11.6', 'snap', { fork: 'london' }],
  ['1.17.5', 'snap', { engine: 'beacon', fork: 'shanghai' }],
]) {
  interopTest(`Keelson ${mode}-syncs from geth ${release}, and geth from it`, { geth: [release] }, async (lab) => {
    const { genesis, blocks, head, made } = makeChain(lab, options)
    async function sync(node, from) {
      await node.connectTo(from)
      if (options.engine === 'beacon') await giveHead(node, made.at(-1))
      await node.reaches(head)
    }
    // Imported while it runs, because geth keeps its recent states in memory.
    const source = await lab.startGeth(release, { genesis })
    expect(await source.rpc('admin_importChain', blocks)).toBe(true)

    const keelson = await lab.startKeelson({ genesis, flags: ['--syncmode', mode, '--serve.nodedata'] })
    await sync(keelson, source)
    expect(keelson.program.output).toMatch(new RegExp(`The state is downloaded +block=${PIVOT} `))
    expect(keelson.program.output).not.toMatch(/WARN.*(sync|peer)|ERROR/i)
    await source.stop()

    // It serves history that it never executed, and state that it got from a peer.
    const geth = await lab.startGeth(release, { genesis, flags: ['--syncmode', mode] })
    await sync(geth, keelson)
    expect(geth.program.output).toMatch(/Committed new head block +number=3\d /)
    const receiptOf = (node) => node.rpc('eth_getTransactionReceipt', toHex(made[2].transactions[0].hash))
    const { gasUsed, contractAddress } = await receiptOf(keelson)
    const slot = (node) => node.rpc('eth_getStorageAt', contractAddress, '0xbb8', 'latest').then(BigInt)
    expect([await slot(keelson), await slot(geth), Number(gasUsed) > 60e6]).toEqual([3000n, 3000n, true])

    await Promise.all([keelson.stop(), geth.stop()])
    expect(await lab.keelson(['db', 'verify', '--datadir', keelson.datadir]).succeeded()).toContain('Sound: 101 blocks')
  })
}

interopTest("geth's devp2p tester passes its snap/1 suite", { devp2p: true, testerChain: true }, async (lab) => {
  const folder = findTesterChain()
  const keelson = await lab.startKeelson({ genesis: join(folder, 'genesis.json'), blocks: join(folder, 'chain.rlp') })
  // The tester waits two seconds for a reply, and on a busy machine the first worker thread takes longer to start.
  await keelson.rpc('eth_call', { to: `0x${'11'.repeat(20)}` }, 'latest')
  // The suite demands an Engine API, and never calls it.
  const engine = ['--engineapi', 'unused', '--jwtsecret', '00'.repeat(32)]
  const args = ['rlpx', 'snap-test', '--chain', folder, '--node', keelson.enode, ...engine]
  expect(await lab.run('devp2p', findPeer('devp2p'), args).succeeded()).toContain('5/5 tests passed')
})
