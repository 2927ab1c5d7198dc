// Every version of eth that a geth release speaks, in both directions, on small chains.
import { expect } from 'vitest'
import { createNetwork } from '../src/p2p/network.ts'
import { tcpTransport } from '../src/p2p/tcp.ts'
import { generatePrivateKey } from '../src/primitives/secp256k1.ts'
import { createEth } from '../src/protocols/eth/eth.ts'
import { systemClock } from '../src/runtime/clock.ts'
import { Feed } from '../src/runtime/feed.ts'
import { ChainMaker } from '../src/testing/chain-maker.ts'
import { simulatedEnvironment } from '../src/testing/index.ts'
import { madeChain, recordedChain } from './support/chains.ts'
import { interopTest } from './support/test.ts'

const fullSyncOn = (version) => ['--syncmode', 'full', '--protocols', `eth/${version}`]
const sometimes = (block, index) => block.sendRandom(index % 8 === 0 ? 2 : 0)

/** Two skeleton gaps and a tail. */
function cliqueChain(fork) {
  const maker = new ChainMaker({ seed: fork, signers: 3, epoch: 100, fork })
  return { maker, made: maker.extend(450, { fill: sometimes }) }
}

for (const [release, fork, versions] of [
  ['1.8.27', 'petersburg', [62, 63]],
  ['1.9.7', 'istanbul', [63, 64]],
  ['1.11.6', 'london', [66, 67, 68]],
]) {
  interopTest(`eth/${versions.join(', ')} both ways with geth ${release}`, { geth: [release] }, async (lab) => {
    const { maker, made } = cliqueChain(fork)
    const { genesis, blocks, head } = madeChain(lab, maker, made)
    const source = await lab.startGeth(release, { genesis, blocks })
    for (const version of versions) {
      const keelson = await lab.startKeelson({ genesis, flags: fullSyncOn(version) })
      const geth = await lab.startGeth(release, { genesis })
      // This geth sees an empty Keelson first, so it can learn of the head only from NewBlock.
      expect(await geth.connectTo(keelson)).toBe(version)
      expect(await keelson.connectTo(source)).toBe(version)
      await keelson.reaches(head)
      await geth.reaches(head)
      await Promise.all([keelson.stop(), geth.stop()])
    }
  })
}

interopTest('Keelson leaves a fork for the heavier chain of geth 1.9.7', { geth: ['1.9.7'] }, async (lab) => {
  const { maker, made } = cliqueChain('istanbul')
  const heavier = madeChain(lab, maker, made)
  const lighter = madeChain(lab, maker, [...made.slice(0, 70), ...maker.extend(250, { parent: made[69].header })])
  const [geth, keelson] = await Promise.all([lab.startGeth('1.9.7', heavier), lab.startKeelson(lighter)])
  expect(await keelson.head()).toBe(lighter.head)
  await geth.connectTo(keelson)
  await keelson.reaches(heavier.head)
})

interopTest('eth/69, 70 both ways with geth 1.17.5', { geth: ['1.17.5'], chain: 'merged' }, async (lab) => {
  const { genesis, blocks, head } = recordedChain('merged')
  const source = await lab.startGeth('1.17.5', { genesis, blocks })
  for (const version of [69, 70]) {
    const keelson = await lab.startKeelson({ genesis, flags: [...fullSyncOn(version), '--synctarget', head] })
    expect(await keelson.connectTo(source)).toBe(version)
    await keelson.reaches(head)
    const geth = await lab.startGeth('1.17.5', { genesis, flags: ['--synctarget', head] })
    expect(await geth.connectTo(keelson)).toBe(version)
    await geth.reaches(head)
    await Promise.all([keelson.stop(), geth.stop()])
  }
})

for (const [release, version, options] of [
  ['1.9.7', 63, { fork: 'istanbul' }],
  ['1.11.6', 68, { fork: 'london' }],
  ['1.17.5', 69, { engine: 'beacon', fork: 'shanghai' }],
  ['1.17.5', 70, { engine: 'beacon', fork: 'shanghai' }],
]) {
  interopTest(`receipts from geth ${release} on eth/${version} equal ours`, { geth: [release] }, async (lab) => {
    const maker = new ChainMaker(options)
    const made = maker.extend(10, { transactions: 3 })
    const geth = await lab.startGeth(release, madeChain(lab, maker, made))
    const env = { ...simulatedEnvironment(), clock: systemClock }
    const identity = { privateKey: generatePrivateKey(env.random), name: 'test', protocols: [`eth/${version}`] }
    const reach = { transport: tcpTransport(env), netrestrict: ['127.0.0.0/8'], staticPeers: [geth.enode] }
    const network = createNetwork({ ...identity, ...reach }, env)
    const eth = createEth({ network, chain: maker.reader, updates: new Feed(), networkId: 1337n }, env)
    await network.start()
    try {
      const peer = await geth.program.until('our connection', () => eth.peers()[0])
      const headers = made.map(({ header }) => header)
      expect(await peer.getReceipts(headers)).toEqual(headers.map(({ hash }) => maker.reader.rawReceipts(hash)))
    } finally {
      await network.stop()
    }
  })
}
