import { expect, test } from 'vitest'
import { parseNodeUrl } from '../../src/p2p/discovery/node.ts'
import { keepPortsMapped } from '../../src/p2p/nat/mapper.ts'
import { parseNatMethod } from '../../src/p2p/nat/method.ts'
import { eventually, recordingLog, simulatedEnvironment } from '../../src/testing/index.ts'
import { startPmpGateway, startUpnpGateway } from '../support/gateways.ts'
import { nodeForTest } from '../support/node.ts'

const EXTERNAL_IP = '203.0.113.7'

async function mappedNode(nat) {
  const node = await nodeForTest({ settings: { nat, nodiscover: false, 'discovery.v5': false, 'discovery.port': 0 } })
  await eventually(() => node.enode.includes(EXTERNAL_IP))
  const info = await node.call('admin_nodeInfo')
  expect(parseNodeUrl(info.enr)).toEqual(parseNodeUrl(info.enode))
  return { node, info, port: node.parts.network.listening.port }
}

test("geth's spellings are read, and others refused", () => {
  expect(['none', 'OFF', ''].map((text) => parseNatMethod(text).kind)).toEqual(['none', 'none', 'none'])
  expect(parseNatMethod('ExtIP:2001:db8::1')).toEqual({ kind: 'extip', ip: '2001:db8::1' })
  expect(parseNatMethod('any').methods).toEqual([{ kind: 'upnp' }, { kind: 'pmp' }])
  for (const text of ['extip', 'extip:host', 'pmp:router', 'upnp:10.0.0.1', 'none:1', 'stun']) {
    expect(() => parseNatMethod(text)).toThrow('give none, extip:IP')
  }
})

test('a bad --nat stops the start', async () => {
  await expect(nodeForTest({ settings: { nat: 'extip' } })).rejects.toThrow('--nat cannot be "extip"')
})

test('extip is advertised, with discovery off too', async () => {
  const node = await nodeForTest({ settings: { nat: `extip:${EXTERNAL_IP}` } })
  expect(node.enode).toContain(`@${EXTERNAL_IP}:${node.parts.network.listening.port}?discport=0`)
})

test('NAT-PMP: the granted ports are advertised, and given up at the stop', async () => {
  const gateway = await startPmpGateway(EXTERNAL_IP)
  const { node, info, port } = await mappedNode(`pmp:${gateway.ip}`)
  expect(gateway.forwarded.get('TCP')).toBe(port)
  expect(info.ports).toEqual({ listener: port + 1, discovery: gateway.forwarded.get('UDP') + 1 })
  await node.stop()
  expect(gateway.forwarded.size).toBe(0)
})

test('UPnP: both ports are forwarded, and given up at the stop', async () => {
  const gateway = await startUpnpGateway(EXTERNAL_IP)
  const { node, info, port } = await mappedNode(`upnp:${gateway.url}`)
  const udp = info.ports.discovery
  expect([...gateway.forwarded.values()]).toEqual([`${port} to 127.0.0.1:${port}`, `${udp} to 127.0.0.1:${udp}`])
  await node.stop()
  expect(gateway.forwarded.size).toBe(0)
})

function startMapper(gateway, allows = () => true) {
  const lines = []
  const env = { ...simulatedEnvironment(), log: recordingLog(lines) }
  const addresses = []
  const controller = new AbortController()
  const methods = [{ kind: 'pmp', gateway: gateway.ip }]
  const options = { methods, tcpPort: 30303, udpPort: 0, allows, mapped: ({ ip }) => addresses.push(ip) }
  const running = keepPortsMapped(options, env, controller.signal)
  function stop() {
    controller.abort()
    return expect(running).rejects.toBe(controller.signal.reason)
  }
  return { clock: env.clock, lines, addresses, stop }
}

test('a refusal is retried, and the lease is renewed before it ends', async () => {
  const gateway = Object.assign(await startPmpGateway(EXTERNAL_IP), { refusing: true })
  const { clock, lines, addresses, stop } = startMapper(gateway)
  await eventually(() => lines.length > 0)
  expect(lines[0]).toMatchObject({ level: 'warn', fields: { error: expect.stringContaining('Refused') } })
  gateway.refusing = false
  await clock.advance(5000)
  await eventually(() => addresses.length === 1)
  gateway.externalIp = '203.0.113.8'
  await clock.advance(60_000)
  await eventually(() => addresses.length === 2)
  expect(addresses).toEqual([EXTERNAL_IP, '203.0.113.8'])
  await stop()
})

test('a gateway outside netrestrict is not contacted', async () => {
  const gateway = await startPmpGateway(EXTERNAL_IP)
  const { lines, stop } = startMapper(gateway, () => false)
  await eventually(() => lines.length > 0)
  expect([lines[0].fields.error, gateway.requests]).toEqual([`${gateway.ip} is outside --netrestrict`, 0])
  await stop()
})
