import { expect, test } from 'vitest'
import { inRanges, isLocalAddress } from '../../src/p2p/address.ts'
import { offerFilter } from '../../src/p2p/base-protocol.ts'
import { formatEnode, parseEnode, parseNodeId } from '../../src/p2p/enode.ts'
import { publicKeyOf } from '../../src/primitives/secp256k1.ts'

// The key and node ID of EIP-778's example record.
const privateKey = Buffer.from('b71c71a67e1177ad4e901695e1b4b9ee17ae16c6668d313eac2f96dbcda3f291', 'hex')
const key = publicKeyOf(privateKey).toString('hex')

test.each([
  ['10.1.2.3:30303', { host: '10.1.2.3', port: 30303, udpPort: undefined }],
  ['[2001:db8::1]:1?discport=0', { host: '2001:db8::1', port: 1, udpPort: 0 }],
  ['node_1.example.test:0?discport=30301', { host: 'node_1.example.test', port: 0, udpPort: 30301 }],
])('an enode at %s reads and writes back', (address, expected) => {
  const url = `enode://${key}@${address}`
  expect(parseEnode(` ${url}\r\n`)).toMatchObject(expected)
  expect(formatEnode(parseEnode(url))).toBe(url)
  expect(formatEnode(parseEnode(`ENODE://0x${key.toUpperCase()}@${address}`))).toBe(url)
})

test('a node ID needs no address', () => {
  expect(parseNodeId(`enode://${key}`)).toBe('a448f24c6d18e575453db13171562b71999873db5b286df957af199ec94617f7')
})

test.each([
  ['', /not an enode URL/],
  [`enode://${key.slice(2)}@10.0.0.1:1`, /128 hex digits/],
  [`enode://${'1'.repeat(128)}@10.0.0.1:1`, /not on the curve/],
  [`enode://${key}@10.0.0.1`, /no valid host and port/],
  [`enode://${key}@[nonsense]:1`, /no valid host and port/],
  [`enode://${key}@10.0.0.1:65536`, /port outside/],
  [`enode://${key}@10.0.0.1:1?discport=x`, /port outside/],
])('a bad enode is refused (%#)', (url, problem) => {
  expect(() => parseEnode(url)).toThrow(problem)
})

test('address ranges', () => {
  const allowed = inRanges(['10.1.0.0/16', ' 2001:db8::/32'])
  expect(['10.1.9.9', '10.2.0.0', '2001:db8::5', '::1'].map(allowed)).toEqual([true, false, true, false])
  expect(['127.9.9.9', '172.31.0.1', 'fd00::1', '172.32.0.1'].map(isLocalAddress)).toEqual([true, true, true, false])
  for (const bad of ['10.0.0.1', '10.0.0.0/33', 'lan/8']) expect(() => inRanges([bad])).toThrow(/not a CIDR range/)
})

test('a bad protocol name is refused', () => {
  expect(() => offerFilter(['eth/68', 'eth/x'])).toThrow(/"eth\/x" is not a protocol/)
})
