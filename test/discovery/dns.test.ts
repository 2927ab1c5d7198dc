import { expect, test } from 'vitest'
import { parseListLink } from '../../src/p2p/discovery/dns-entries.ts'
import { DnsLists } from '../../src/p2p/discovery/dns-lists.ts'
import { txtResolver } from '../../src/p2p/discovery/dns-resolver.ts'
import { formatRecord, signRecord } from '../../src/p2p/discovery/record.ts'
import { generatePrivateKey } from '../../src/primitives/secp256k1.ts'
import { HOUR_MS } from '../../src/runtime/units.ts'
import { seededRandom, simulatedEnvironment } from '../../src/testing/index.ts'
import { listUrl, publishList } from '../support/dns.ts'

const random = seededRandom('dns')
const [key, otherKey] = [generatePrivateKey(random), generatePrivateKey(random)]
const records = Array.from({ length: 12 }, () => formatRecord(signRecord(generatePrivateKey(random), 1n, {}))).sort()
const domain = 'nodes.test'

function readerOf(zone, url) {
  const env = simulatedEnvironment()
  const asked = []
  const resolve = async (name) => {
    asked.push(name)
    return ['v=spf1 -all', zone.get(name.toLowerCase()) ?? '']
  }
  const lists = new DnsLists([parseListLink(url)], resolve, env)
  async function all() {
    const found = []
    for await (const record of lists.walk()) found.push(formatRecord(record))
    return found.sort()
  }
  return { lists, all, asked, clock: env.clock }
}

test('lists that link to each other are read once, and then from the cache', async () => {
  const zone = new Map()
  const links = [listUrl(key, domain)]
  const other = publishList(zone, { key: otherKey, domain: 'more.test', records: records.slice(8), links })
  const { all, asked } = readerOf(
    zone,
    publishList(zone, { key, domain, records: records.slice(0, 8), links: [other] }),
  )
  expect(await all()).toEqual(records)
  expect(await all()).toEqual(records)
  expect(asked).toHaveLength(zone.size)
})

test('only what is needed is fetched', async () => {
  const zone = new Map()
  const { lists, asked } = readerOf(zone, publishList(zone, { key, domain, records }))
  await lists.walk().next()
  expect(asked.length).toBeLessThan(zone.size / 2)
})

test('a root with another signer is refused, with the reason', async () => {
  const zone = new Map()
  publishList(zone, { key: otherKey, domain, records })
  const { all, lists } = readerOf(zone, listUrl(key, domain))
  expect(await all()).toEqual([])
  expect(lists.diagnose()).toBe(
    'the DNS list at nodes.test cannot be read: its root is not signed by the key in its URL',
  )
})

test('a swapped entry, and a leaf in the wrong subtree, are left out', async () => {
  const zone = new Map()
  const other = publishList(zone, { key, domain: 'more.test', records: [records[9]] })
  const url = publishList(zone, { key, domain, records: [...records.slice(0, 3), other], links: [records[10]] })
  const [name] = [...zone].find(([, text]) => text === records[0])
  zone.set(name, records[11])
  expect(await readerOf(zone, url).all()).toEqual(records.slice(1, 3))
})

test('a newer root is taken up, and an older one is not', async () => {
  const zone = new Map()
  const publish = (seq) => publishList(zone, { key, domain, records: [records[seq]], seq })
  const { all, clock } = readerOf(zone, publish(2))
  const seen = []
  for (const seq of [2, 1, 3]) {
    publish(seq)
    await clock.advance(HOUR_MS)
    seen.push(...(await all()))
  }
  expect(seen).toEqual([records[2], records[2], records[3]])
})

test('bad URLs and servers are named', () => {
  expect(() => parseListLink('enrtree://ABC@nodes.test')).toThrow('write it as enrtree://PUBLIC_KEY@DOMAIN')
  const resolver = (server, allows) => () => txtResolver({ servers: [server], allows, signal: AbortSignal.abort() })
  for (const server of ['dns.test', '127.0.0.1:0', '127.0.0.1:70000']) {
    expect(resolver(server, () => true)).toThrow('write it as IP or IP:PORT')
  }
  expect(resolver('[::1]:5300', () => false)).toThrow('add one to --netrestrict')
})
