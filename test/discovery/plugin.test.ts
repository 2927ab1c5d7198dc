import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { rmSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, onTestFinished, test } from 'vitest'
import { parseRecord, readEntry } from '../../src/p2p/discovery/record.ts'
import { formatEnode } from '../../src/p2p/enode.ts'
import { entryPointsOf } from '../../src/plugins/discovery/entry-points.ts'
import { presetInfo } from '../../src/primitives/presets.ts'
import { readForkId } from '../../src/protocols/eth/fork-id.ts'
import { ChainMaker } from '../../src/testing/chain-maker.ts'
import { eventually, Simulation } from '../../src/testing/index.ts'
import { publishList, startDnsServer } from '../support/dns.ts'
import { nodeForTest } from '../support/node.ts'
import { temporaryFolder } from '../support/temporary.ts'

const maker = new ChainMaker()
const V4 = { nodiscover: false, 'discovery.v5': false }
const V5 = { nodiscover: false, 'discovery.v4': false }
const enrOf = (node) => node.parts.network.nodeInfo().enr
const has = (node, other) => node.parts.network.peer(other.parts.network.id) !== undefined
const start = (settings, options = {}) => nodeForTest({ maker, settings, ...options })

describe("a preset's bootnodes and lists", () => {
  function used(given, preset) {
    const settings = { bootnodes: [], 'discovery.dns': [], netrestrict: [], ...given }
    const { bootnodes, lists } = entryPointsOf({ settings, isSet: (name) => name in given }, preset)
    return [bootnodes.map(formatEnode), lists.map(({ domain }) => domain)]
  }
  const [bootnodes, lists] = [presetInfo('sepolia').bootnodes, ['all.sepolia.ethdisco.net']]
  const own = bootnodes[0].replace(/@.*/, '@127.0.0.1:30303')

  test('are for its own chain and network alone', () => {
    expect(used({}, 'sepolia')).toEqual([bootnodes, lists])
    expect(used({}, undefined)).toEqual([[], []])
    expect(used({ networkid: 5n }, 'sepolia')).toEqual([[], []])
  })

  test('give way to the flags, even empty ones', () => {
    expect(used({ bootnodes: [own] }, 'sepolia')).toEqual([[own], lists])
    expect(used({ bootnodes: [], 'discovery.dns': [] }, 'sepolia')).toEqual([[], []])
    expect(used({ netrestrict: ['127.0.0.0/8'] }, 'sepolia')[1]).toEqual([])
  })
})

describe('in a simulation', () => {
  function simulate(genesis = maker.genesis) {
    const simulation = new Simulation({ genesis })
    onTestFinished(() => simulation.stop())
    return simulation
  }

  test('a node on another chain is not dialled, and says why it has no peers', async () => {
    const simulation = simulate()
    const bootnode = await simulation.addNode({ settings: V4 })
    const settings = { ...V4, bootnodes: [bootnode.enode] }
    const stranger = await simulation.addNode({ settings, genesis: new ChainMaker({ seed: 9 }).genesis })
    const member = await simulation.addNode({ settings })
    await simulation.clock.advance(30_000)
    expect([has(member, bootnode), stranger.host.sentBytes]).toEqual([true, 0])
    expect(stranger.parts.network.diagnose()).toMatch(/another genesis or other forks, with fork ID 0x\w{8} to our 0x/)
  })

  test('--nodiscover sends nothing, whatever the bootnodes', async () => {
    const simulation = simulate()
    const bootnode = await simulation.addNode({ settings: V4 })
    const node = await simulation.addNode({ settings: { nodiscover: true, bootnodes: [bootnode.enode] } })
    await simulation.clock.advance(30_000)
    expect([node.host.udp.sentPackets, node.parts.network.peerCount]).toEqual([0, 0])
  })

  test('the record follows the chain through a fork', async () => {
    const forking = new ChainMaker({ fork: 'berlin', config: { forkBlocks: { london: 2 } } })
    const simulation = simulate(forking.genesis)
    const node = await simulation.addNode()
    const forkId = () => readEntry(parseRecord(enrOf(node)), 'eth', (reader) => readForkId(reader.list()))
    expect(forkId().next).toBe(2n)
    await node.importBlocks(forking.extend(2))
    await simulation.clock.advance(0)
    expect(forkId()).toEqual({ hash: node.parts.eth.forkId().hash, next: 0n })
  })
})

describe('on loopback', () => {
  test.each([
    ['v4', V4, (node) => node.enode],
    ['v5, by a record', V5, enrOf],
    ['v5, by an enode URL', V5, (node) => node.enode],
  ])('two nodes meet through a bootnode: %s', async (_, settings, urlOf) => {
    const bootnode = await start({ ...settings, maxpeers: 0 })
    const joining = { ...settings, bootnodes: [urlOf(bootnode)] }
    const [ann, bob] = [await start(joining), await start(joining)]
    await eventually(() => has(ann, bob))
    expect(bootnode.parts.network.peerCount).toBe(0)
  })

  test('both versions work over IPv6', async ({ skip }) => {
    const probe = createSocket('udp6')
    await once(probe.bind(0, '::1'), 'listening')
      .catch(() => skip('this machine has no IPv6 loopback'))
      .finally(() => probe.close())
    const ipv6 = { addr: '::1', netrestrict: ['::1/128'] }
    const bootnode = await start({ ...ipv6, nodiscover: false })
    for (const version of [V4, V5]) await start({ ...ipv6, ...version, bootnodes: [enrOf(bootnode)] })
    await eventually(() => bootnode.parts.network.peerCount === 2)
    expect(bootnode.parts.network.peers().map(({ remote }) => remote.ip)).toEqual(['::1', '::1'])
  })

  test('a DNS list leads to the node on our chain, and not to the other', async () => {
    const [listed, stranger] = [await start({}), await start({}, { maker: new ChainMaker({ seed: 9 }) })]
    const zone = new Map()
    const url = publishList(zone, {
      key: listed.parts.nodeKey,
      domain: 'a.test',
      records: [listed, stranger].map(enrOf),
    })
    const server = await startDnsServer(zone)
    const node = await start({ ...V4, 'discovery.dns': [url], 'discovery.resolver': [server.address] })
    await eventually(() => has(node, listed) && server.asked.length === zone.size)
    expect(stranger.parts.network.diagnose()).toContain('nobody to dial')
  })

  test.each([
    ['its good peers', { nodiscover: true }, () => {}],
    ['its table', V4, (datadir) => rmSync(join(datadir, 'keelson', 'peers.txt'))],
  ])('a restart with no bootnode reconnects through %s', async (_, settings, forget) => {
    const datadir = temporaryFolder()
    const other = await start(V4)
    const before = await start({ ...V4, bootnodes: [other.enode] }, { datadir })
    await eventually(() => has(before, other))
    await before.stop()
    forget(datadir)
    const after = await start(settings, { datadir })
    await eventually(() => has(after, other))
    expect(after.parts.network.id).toBe(before.parts.network.id)
    expect(parseRecord(enrOf(after)).seq).toBeGreaterThan(parseRecord(enrOf(before)).seq)
  })

  test('a UDP port that is taken, or a bad bootnode, stops the start', async () => {
    const { ports } = await (await start(V4)).call('admin_nodeInfo')
    await expect(start({ ...V4, 'discovery.port': ports.discovery })).rejects.toThrow(/UDP port \d+ .* it is in use/)
    await expect(start({ ...V4, bootnodes: ['enode://12@127.0.0.1:1'] })).rejects.toThrow('128 hex digits')
  })
})
