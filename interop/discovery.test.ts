import { execFileSync } from 'node:child_process'
import { mkdirSync, readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'vitest'
import { SECOND_MS } from '../src/runtime/units.ts'
import { ChainMaker } from '../src/testing/chain-maker.ts'
import { startDnsServer } from '../test/support/dns.ts'
import { madeChain } from './support/chains.ts'
import { findPeer } from './support/peers.ts'
import { interopTest } from './support/test.ts'

/** geth 1.17 runs only merged chains, and the old releases none. */
const MERGED = { engine: 'beacon', fork: 'shanghai' }
const CLIQUE = { fork: 'petersburg' }
const ONLY = { v4: ['--discovery.v5=false'], v5: ['--discovery.v4=false'] }

const genesisOf = (lab, options) => madeChain(lab, new ChainMaker(options), []).genesis
const infoOf = (node) => node.rpc('admin_nodeInfo')

/** Waits until `dialler` has found `other` and dialled it. */
async function dials(dialler, other) {
  const { id } = await infoOf(other)
  const peer = await dialler.program.until(`a connection to ${other.program.name}`, async () =>
    (await dialler.rpc('admin_peers')).find((peer) => peer.id === id && peer.protocols.eth?.version),
  )
  expect(peer.network).toMatchObject({ inbound: false, static: false })
}

for (const [suite, count] of [
  ['discv4', 15],
  ['discv5', 7],
]) {
  interopTest(`geth's tester passes its ${suite} suite`, { devp2p: true }, async (lab) => {
    const node = await lab.startKeelson({ genesis: genesisOf(lab, CLIQUE), bootnodes: [], flags: ['--verbosity', '4'] })
    await node.program.until('discovery v5', () => node.program.output.includes('Discovery v5 has started'))
    const { enr } = await infoOf(node)
    const target = suite === 'discv4' ? ['--remote', enr] : [enr]
    const args = [suite, 'test', '--listen1', '127.0.0.1', '--listen2', '127.0.0.2', ...target]
    expect(await lab.run('devp2p', findPeer('devp2p'), args).succeeded()).toContain(`${count}/${count} tests passed`)
  })
}

for (const version of ['v4', 'v5']) {
  for (const kind of ['Keelson', 'geth']) {
    const name = `Keelson and geth 1.17.5 find each other through a ${kind} bootnode, on ${version}`
    interopTest(name, { geth: ['1.17.5'] }, async (lab) => {
      const genesis = genesisOf(lab, MERGED)
      const start = (client, bootnodes, flags = []) => {
        const spec = { genesis, bootnodes, flags: [...ONLY[version], ...flags] }
        return client === 'geth' ? lab.startGeth('1.17.5', spec) : lab.startKeelson(spec)
      }
      const bootnode = await start(kind, [], ['--maxpeers', '0'])
      const bootnodes = [(await infoOf(bootnode)).enr]
      // The one that is to be found is full, and so dials nobody, but it lets a trusted peer in.
      for (const [seeker, sought] of [
        ['Keelson', 'geth'],
        ['geth', 'Keelson'],
      ]) {
        const found = await start(sought, bootnodes, ['--maxpeers', '0'])
        const finder = await start(seeker, bootnodes)
        await found.rpc('admin_addTrustedPeer', finder.enode)
        await dials(finder, found)
        await Promise.all([found.stop(), finder.stop()])
      }
    })
  }
}

for (const release of ['1.8.27', '1.9.7', '1.11.6']) {
  interopTest(`Keelson finds geth ${release} through a Keelson bootnode`, { geth: [release] }, async (lab) => {
    const genesis = genesisOf(lab, CLIQUE)
    const bootnode = await lab.startKeelson({ genesis, bootnodes: [], flags: ['--maxpeers', '0'] })
    const spec = { genesis, bootnodes: [bootnode.enode] }
    // It is full, and so dials nobody, but it lets a trusted peer in.
    const geth = await lab.startGeth(release, { ...spec, flags: ['--maxpeers', '0'] })
    const keelson = await lab.startKeelson(spec)
    await geth.rpc('admin_addTrustedPeer', keelson.enode)
    await dials(keelson, geth)
  })
}

interopTest("Keelson reads a DNS list that geth's tool signed", { geth: ['1.17.5'], devp2p: true }, async (lab) => {
  const genesis = genesisOf(lab, MERGED)
  const geth = await lab.startGeth('1.17.5', { genesis })
  const { id, enr } = await infoOf(geth)
  const [keys, list] = [join(lab.folder, 'keys'), join(lab.folder, 'nodes.test')]
  const account = ['account', 'new', '--lightkdf', '--keystore', keys, '--password', lab.write('password', 'secret')]
  await lab.geth('1.17.5', account).succeeded()
  const tool = (...args) => execFileSync(findPeer('devp2p'), args, { input: 'secret\n', encoding: 'utf8' })
  mkdirSync(list)
  const seq = Number(/sequence number (\d+)/.exec(tool('enrdump', enr))[1])
  lab.write('nodes.test/nodes.json', JSON.stringify({ [id]: { seq, record: enr } }))
  tool('dns', 'sign', list, join(keys, readdirSync(keys)[0]))
  const zone = Object.entries(JSON.parse(tool('dns', 'to-txt', list)))
  const server = await startDnsServer(new Map(zone.map(([name, text]) => [name.toLowerCase(), text])))

  const { url } = JSON.parse(readFileSync(join(list, 'enrtree-info.json'), 'utf8'))
  const flags = ['--discovery.dns', url, '--discovery.resolver', server.address]
  await dials(await lab.startKeelson({ genesis, bootnodes: [], flags }), geth)
})

interopTest('five nodes with one bootnode each have three peers within 30 s', {}, async (lab) => {
  const genesis = genesisOf(lab, CLIQUE)
  const bootnode = await lab.startKeelson({ genesis, bootnodes: [], flags: ['--maxpeers', '0'] })
  const starts = Array.from({ length: 5 }, () => lab.startKeelson({ genesis, bootnodes: [bootnode.enode] }))
  const nodes = await Promise.all(starts)
  const startedMs = Date.now()
  const hasThree = (node) => async () => (await node.rpc('admin_peers')).length >= 3
  await Promise.all(nodes.map((node) => node.program.until('three peers', hasThree(node), 30 * SECOND_MS)))
  console.info(`Each had three peers ${Date.now() - startedMs} ms after the last had started`)
})
