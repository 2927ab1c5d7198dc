import { ENR, SignableENR } from '@chainsafe/enr'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { canonicalIp, ipFromBytes, ipToBytes, isMeaningfulTo } from '../../src/p2p/discovery/ip.ts'
import { LocalRecord } from '../../src/p2p/discovery/local-record.ts'
import { logDistance, parseNodeUrl } from '../../src/p2p/discovery/node.ts'
import { addressesIn, decodeRecord, formatRecord, parseRecord, signRecord } from '../../src/p2p/discovery/record.ts'
import { keccak256 } from '../../src/primitives/keccak.ts'
import { encodeRlp } from '../../src/primitives/rlp-encode.ts'
import { compressPublicKey, generatePrivateKey, publicKeyOf, sign } from '../../src/primitives/secp256k1.ts'
import { SimulatedClock, seededRandom } from '../../src/testing/index.ts'

const privateKey = generatePrivateKey(seededRandom(1))
const localAt = (ip, options = {}, clock = new SimulatedClock()) =>
  new LocalRecord({ privateKey, bound: { ip, tcpPort: 30303, udpPort: 30301 }, ...options }, clock)

test('records pass both ways between us and another implementation', () => {
  const theirs = ENR.decodeTxt(formatRecord(localAt('10.1.2.3').record))
  expect([theirs.ip, theirs.tcp, theirs.udp]).toEqual(['10.1.2.3', 30303, 30301])
  expect(ENR.decodeTxt(formatRecord(localAt('fd00::7').record))).toMatchObject({ ip6: 'fd00::7', udp6: 30301 })

  const made = Object.assign(SignableENR.createV4(privateKey), { ip6: 'fd00::1', tcp: 4000, udp6: 4001 })
  const enode = { publicKey: publicKeyOf(privateKey), host: 'fd00::1', port: 4000, udpPort: 4001 }
  expect(parseNodeUrl(made.encodeTxt())).toEqual(enode)
})

test('a record with any byte changed is refused', () => {
  const { raw } = localAt('10.1.2.3').record
  for (let at = 0; at < raw.length; at++) {
    const changed = Buffer.from(raw)
    changed[at] ^= 1
    expect(() => decodeRecord(changed)).toThrow(expect.objectContaining({ code: 'MALFORMED' }))
  }
})

test('records that are unsorted, too large or without an address are refused', () => {
  const key = compressPublicKey(publicKeyOf(privateKey))
  const content = [1, Buffer.from('secp256k1'), key, Buffer.from('id'), Buffer.from('v4')]
  const signature = sign(keccak256(encodeRlp(content)), privateKey).subarray(0, 64)
  expect(() => decodeRecord(encodeRlp([signature, ...content]))).toThrow('out of order')
  expect(() => signRecord(privateKey, 1n, { big: Buffer.alloc(200) })).toThrow('over 300 bytes')
  expect(() => parseNodeUrl(formatRecord(signRecord(privateKey, 1n, {})))).toThrow('has no IP address')
  expect(() => parseRecord('enr:nonsense')).toThrow('is not a valid node record')
})

test('the sequence number rises with each change, and across a restart on a clock that went back', () => {
  let saved: bigint | undefined
  const store = { load: () => saved, save: (seq) => (saved = seq) }
  const local = localAt('10.1.2.3', { store })
  const first = local.record.seq
  for (const value of [1, 1, 2]) local.set('x', value)
  for (const ip of ['10.1.2.3', '203.0.113.9']) local.setExternal({ ip })
  expect(local.record.seq).toBe(first + 3n)
  expect(localAt('10.1.2.3', { store }, new SimulatedClock(0)).record.seq).toBe(first + 4n)
})

test('an entry that does not fit leaves the record as it was', () => {
  const local = localAt('10.1.2.3')
  expect(() => local.set('big', Buffer.alloc(200))).toThrow('over 300 bytes')
  local.set('small', 1)
  expect([...local.record.entries.keys()]).toEqual(['id', 'ip', 'secp256k1', 'small', 'tcp', 'udp'])
})

test('a node learns its address from several subnets, unless it was told', () => {
  const local = localAt('0.0.0.0')
  const ip = () => addressesIn(local.record)[0].ip
  for (const host of [1, 2, 3, 4]) local.witnessed(`198.51.100.${host}`, '203.0.113.9')
  expect(ip()).toBe('127.0.0.1')
  for (const subnet of [1, 2]) local.witnessed(`198.18.${subnet}.1`, '203.0.113.9')
  expect(ip()).toBe('203.0.113.9')
  local.setExternal({ ip: '203.0.113.77' })
  expect(ip()).toBe('203.0.113.77')
})

test('addresses survive the trip through bytes', () => {
  fc.assert(fc.property(fc.ipV4(), (ip) => ipFromBytes(ipToBytes(ip)) === ip))
  fc.assert(
    fc.property(fc.uint8Array({ minLength: 16, maxLength: 16 }), (bytes) =>
      ipToBytes(ipFromBytes(Buffer.from(bytes))).equals(bytes),
    ),
  )
  const spellings = ['0:0:0:0:0:0:0:1', 'FD00:0::', '::ffff:1.2.3.4']
  expect(spellings.map(canonicalIp)).toEqual(['::1', 'fd00::', '1.2.3.4'])
})

test.each([
  ['203.0.113.1', '198.51.100.1', true],
  ['203.0.113.1', '192.168.0.1', false],
  ['10.0.0.1', '192.168.0.1', true],
  ['10.0.0.1', '127.0.0.1', false],
  ['127.0.0.1', '127.0.0.2', true],
  ['127.0.0.1', '224.0.0.1', false],
  ['127.0.0.1', '255.255.255.255', false],
  ['::1', '::', false],
])('may %s tell us of %s: %s', (teller, ip, allowed) => {
  expect(isMeaningfulTo(teller, ip)).toBe(allowed)
})

test('the distance of two IDs is the bit length of their XOR', () => {
  const hex = (value) => value.toString(16).padStart(64, '0')
  fc.assert(
    fc.property(fc.bigInt(0n, 2n ** 256n - 1n), fc.nat(256), (a, bits) => {
      expect(logDistance(hex(a), hex(a ^ (2n ** BigInt(bits) - 1n)))).toBe(bits)
    }),
  )
})
