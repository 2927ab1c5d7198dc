import { createHeader, encodePacket, PacketType } from '@chainsafe/discv5/packet'
import { compressSync } from 'snappy'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { base32 } from '../../fuzz/base32.ts'
import { ENDPOINT, STRANGER, wireParts } from '../../fuzz/targets/discovery.ts'
import { scriptedChannel, snapClientOver } from '../../fuzz/targets/exchanges.ts'
import { AUTH, framed, pipeOver, sealed, streamOf } from '../../fuzz/targets/rlpx.ts'
import { ANN, BOB } from '../../fuzz/targets/samples.ts'
import { parseListEntry, parseListLink } from '../../src/p2p/discovery/dns-entries.ts'
import { DnsLists } from '../../src/p2p/discovery/dns-lists.ts'
import { openDiscoveryPort } from '../../src/p2p/discovery/port.ts'
import { signRecord } from '../../src/p2p/discovery/record.ts'
import { contactKey } from '../../src/p2p/discovery/replies.ts'
import { V4Wire } from '../../src/p2p/discovery/v4.ts'
import { encodeV4 } from '../../src/p2p/discovery/v4-packets.ts'
import { V5Sessions } from '../../src/p2p/discovery/v5-sessions.ts'
import { Reputation } from '../../src/p2p/reputation.ts'
import { ECIES_OVERHEAD_BYTES } from '../../src/p2p/rlpx/ecies.ts'
import { acceptHandshake } from '../../src/p2p/rlpx/handshake.ts'
import { decodeBody, MAX_BLOCK_ITEMS } from '../../src/primitives/block.ts'
import { EMPTY_BYTES, ZERO_ADDRESS, ZERO_HASH } from '../../src/primitives/bytes.ts'
import { BLANK_HEADER } from '../../src/primitives/header.ts'
import { keccak256 } from '../../src/primitives/keccak.ts'
import { decodeSlimReceipts } from '../../src/primitives/receipt.ts'
import { decodeRlp, decodeWith, RlpReader, readList } from '../../src/primitives/rlp-decode.ts'
import { encoded, encodeRlp } from '../../src/primitives/rlp-encode.ts'
import { promisedRootsIn, rootsOfBody } from '../../src/protocols/eth/body-roots.ts'
import { readAnnouncements } from '../../src/protocols/eth/messages.ts'
import { RemotePeer } from '../../src/protocols/eth/peer.ts'
import { ReceiptParts } from '../../src/protocols/eth/replies.ts'
import { Requests } from '../../src/protocols/eth/requests.ts'
import { EthSession } from '../../src/protocols/eth/session.ts'
import { checkSize, DIALECTS, EthCode } from '../../src/protocols/eth/versions.ts'
import { readCostTable } from '../../src/protocols/les/flow-control.ts'
import { readRequest } from '../../src/protocols/les/serve.ts'
import { Entries } from '../../src/protocols/les/status.ts'
import { LesCode } from '../../src/protocols/les/versions.ts'
import { answerSnap } from '../../src/protocols/snap/serve.ts'
import { SnapCode } from '../../src/protocols/snap/types.ts'
import { KiB, MiB } from '../../src/runtime/units.ts'
import { simulatedEnvironment } from '../../src/testing/index.ts'
import { encodePath } from '../../src/trie/node.ts'
import { FIRST_KEY, LAST_KEY, verifyRange } from '../../src/trie/range-proof.ts'
import { publishList } from '../support/dns.ts'
import { many, testEdges } from './edge.ts'

const env = simulatedEnvironment()
const ETH_68 = DIALECTS.find(({ version }) => version === 68)
/** An encoded list of one item, repeated. */
const listOf = (count, item) => encodeRlp([encoded(Buffer.alloc(count * encodeRlp(item).length, encodeRlp(item)))])

describe('RLPx', () => {
  const accept = (bytes) => {
    const body = Buffer.concat([AUTH], bytes - ECIES_OVERHEAD_BYTES)
    return acceptHandshake(streamOf(sealed(body)), ANN.key, env.random)
  }
  async function expand(bytes) {
    const pipe = pipeOver(framed(Buffer.of(1), Buffer.concat([Buffer.of(16), compressSync(Buffer.alloc(bytes))])))
    await pipe.receive()
    pipe.compress()
    return pipe.receive()
  }
  testEdges([
    ['bytes of a handshake', 2048, accept, 'too long'],
    ['bytes of a greeting', 2048, (bytes) => pipeOver(framed(Buffer.alloc(bytes, 1))).receive(), 'frame of 2049'],
    ['bytes that Snappy expands to', 16 * MiB - 1, expand, 'message of 16777216 bytes'],
    ['bytes of a message', 10 * MiB, (bytes) => checkSize({ payload: Buffer.alloc(bytes) }), 'message of'],
  ])

  test('a public address may connect 4 times in 30 s', async () => {
    const reputation = new Reputation(undefined, env)
    const attempts = () => many(5).map(() => reputation.allowsAttempt('192.0.2.1'))
    expect(attempts()).toEqual([true, true, true, true, false])
    await env.clock.advance(29_999)
    expect(attempts()).not.toContain(true)
    await env.clock.advance(1)
    expect(attempts()).toContain(true)
  })
})

describe('eth', () => {
  const body = (transactions, withdrawals) => encodeRlp([encoded(transactions), [], encoded(withdrawals)])
  const receipts = (count) => listOf(count, [0, 0, 0, []])
  const nested = (depth) => many(depth).reduce((inner) => [inner], [])
  const announce = (count) => readAnnouncements(DIALECTS[3], new RlpReader(listOf(count, ZERO_HASH)))
  function joinParts(count) {
    const parts = new ReceiptParts({ gasUsed: 2n ** 60n })
    for (const size of [1, count - 1]) parts.add(readList(listOf(size, [])), true)
  }
  function post(count) {
    const { channel } = scriptedChannel(68)
    const requests = new Requests(channel, true, env.clock)
    for (const _ of many(count)) void requests.post(EthCode.getBlockBodies, [], () => {})
    channel.peer.signal.throwIfAborted()
  }
  testEdges([
    ['levels of RLP', 1024, (depth) => decodeRlp(encodeRlp(nested(depth))), 'nested more than'],
    ['receipts of a block', MAX_BLOCK_ITEMS, (count) => decodeSlimReceipts(receipts(count)), 'more than'],
    ['receipts of a block that come in parts', MAX_BLOCK_ITEMS, joinParts, 'impossible partial receipts'],
    ['announced hashes', MAX_BLOCK_ITEMS, announce, 'more than'],
    ['unanswered requests', 256, post, 'the peer left'],
  ])

  test('a body with an item too many is neither decoded nor hashed', () => {
    const none = encodeRlp([])
    const transactions = listOf(MAX_BLOCK_ITEMS + 1, many(9, 0))
    const withdrawals = listOf(MAX_BLOCK_ITEMS + 1, [0, 0, ZERO_ADDRESS, 0])
    for (const raw of [body(transactions, none), body(none, withdrawals)]) {
      expect(rootsOfBody(raw)).toBeUndefined()
      expect(() => decodeBody(raw)).toThrow(`more than ${MAX_BLOCK_ITEMS} items`)
    }
  })

  test('the parts of a reply are hashed only as far as the first false one', () => {
    const rootOf = vi.fn((part) => part)
    expect(promisedRootsIn({ parts: ['a', 'false', 'b', 'c'], promised: ['a', 'b', 'c'] }, rootOf)).toEqual(['a'])
    expect(rootOf).toHaveBeenCalledTimes(2)
  })

  const peerOver = (channel) =>
    new RemotePeer({ channel, dialect: ETH_68, holdings: { head: { number: 5 } }, clock: env.clock })

  test.each([
    ['bodies', EthCode.getBlockBodies, 1024],
    ['pooled transactions', EthCode.getPooledTransactions, 4096],
  ])('a request for %s is looked up only so far', async (_, code, limit) => {
    const { channel, request: reply } = scriptedChannel(68)
    const find = () => encodeRlp([])
    const context = { chain: { rawBody: find }, handlers: { getPooledTransaction: find }, clock: env.clock }
    new EthSession(peerOver(channel), context).message({ code, payload: encodeRlp([1, many(limit + 1, ZERO_HASH)]) })
    expect(decodeRlp((await reply).payload)[1]).toHaveLength(limit)
  })

  test('a relayed block 0 does not give its sender a head before the genesis', () => {
    const peer = peerOver(scriptedChannel(68).channel)
    peer.noteRelayed({ header: BLANK_HEADER, totalDifficulty: 100n })
    expect(peer.head.number).toBe(5)
  })
})

describe('snap', () => {
  async function answer(bytes, list, proof = []) {
    const { client, receive } = await snapClientOver(scriptedChannel(1).channel, {}, env.clock)
    const asked = client.getAccountRange(ZERO_HASH, { origin: FIRST_KEY, limit: LAST_KEY }, { bytes })
    receive({ code: 1, payload: encodeRlp([1, list, proof]) })
    return asked
  }
  /** Its prefix takes four bytes. */
  const itemOf = (bytes) => Buffer.alloc(bytes - 4)
  async function unasked(bytes) {
    const { receive } = await snapClientOver(scriptedChannel(1).channel, {}, env.clock)
    receive({ code: 1, payload: encodeRlp([1, itemOf(bytes - 5)]) })
  }
  testEdges([
    ['bytes of a message', 10 * MiB, unasked, 'message of'],
    ['bytes of a small range', MiB, (bytes) => answer(KiB, itemOf(bytes)), 'were asked for'],
    ['bytes of a range of 512 KiB', 2 * MiB, (bytes) => answer(512 * KiB, itemOf(bytes)), 'were asked for'],
    ['nodes of a proof', 130, (count) => answer(KiB, [], many(count, ZERO_HASH)), 'more than 130'],
  ])

  test('a reply is limited in look-ups and in bytes, whatever was asked', () => {
    const payload = encodeRlp([1, many(1025, ZERO_HASH), 2n ** 64n - 1n])
    const served = (code) => {
      const reply = answerSnap.run({ code: SnapCode.getByteCodes, payload }, { chain: { code: () => code } })
      return decodeRlp(reply)[1].length
    }
    expect([served(ZERO_HASH), served(Buffer.alloc(MiB))]).toEqual([1024, 3])
  })

  test('an extension that leads no deeper is malformed, so that no proof can nest without end', () => {
    const leaf = encodeRlp([encodePath('1', 2), 1])
    const node = encodeRlp([encodePath(''), encoded(leaf)])
    expect(() => verifyRange(keccak256(node), '1'.repeat(64), [], [node])).toThrow('bad path')
  })
})

describe('les', () => {
  const read = (code, content) => readRequest({}, code, new RlpReader(encodeRlp(content)))
  const request = (name, limit, item) => [name, limit, (count) => read(LesCode[name], many(count, item)), 'more than']
  const proofQuery = [ZERO_HASH, ZERO_HASH, ZERO_HASH, 0]
  const status = (count) => decodeWith(listOf(count, [1, 1]), (reader) => new Entries(reader))
  testEdges([
    ['getHeaders', 192, (count) => read(LesCode.getHeaders, [0, count, 0, 0]), 'more than 192'],
    request('getBodies', 32, ZERO_HASH),
    request('getReceipts', 128, ZERO_HASH),
    request('getCode', 64, [ZERO_HASH, ZERO_HASH]),
    request('getProofs', 64, proofQuery),
    request('getProofsV1', 64, proofQuery),
    request('getHeaderProofs', 64, [0, 0, 0]),
    request('getHelperProofs', 64, [0, 0, EMPTY_BYTES, 0, 0]),
    request('sendTransactions', 64, []),
    request('getTransactionStatus', 256, ZERO_HASH),
    ['bytes of an account', 32, (bytes) => read(LesCode.getCode, [[ZERO_HASH, Buffer.alloc(bytes)]]), 'longer than'],
    ['entries of a status', 128, status, 'more than'],
    ['rows of costs', 256, (count) => decodeWith(listOf(count, [1, 1, 1]), readCostTable), 'more than'],
  ])
})

describe('discovery', () => {
  const padded = (bytes) => signRecord(BOB.key, 1n, { z: Buffer.alloc(bytes - 123) })
  function readEntry(characters) {
    // Hashes may have from 20 to 52 characters.
    const text = `enrtree-branch:${`${'A'.repeat(49)},`.repeat(40)}`.padEnd(characters, 'A')
    return parseListEntry([text], base32(keccak256(Buffer.from(text))))
  }
  testEdges([
    ['bytes of a record', 300, (bytes) => expect(padded(bytes).raw).toHaveLength(bytes), 'over 300 bytes'],
    ['characters of a DNS entry', 2048, readEntry, 'over 2048'],
  ])

  test('a packet may have 1,280 bytes', async () => {
    const bindUdp = vi.fn()
    const reader = vi.fn()
    ;(await openDiscoveryPort({ bindUdp }, 0, env)).readers.add(reader)
    for (const bytes of [1280, 1281]) bindUdp.mock.calls[0][1](Buffer.alloc(bytes), ENDPOINT)
    expect(reader.mock.calls.map(([packet]) => packet.length)).toEqual([1280])
  })

  test('v4 reads a burst of 1,000 packets', () => {
    const send = vi.fn()
    const wire = new V4Wire(wireParts(ANN.key, env.clock, send), env.clock)
    const pingAt = (nowMs) => encodeV4({ kind: 'ping', from: STRANGER, to: STRANGER }, BOB.key, nowMs)
    for (const expired of many(999, pingAt(0))) wire.receive(expired, ENDPOINT)
    const isAnswered = () => wire.receive(pingAt(env.clock.now()), ENDPOINT) && send.mock.calls.splice(0).length > 0
    expect([isAnswered(), isAnswered()]).toEqual([true, false])
    wire.close()
  })

  test('v5 takes a burst of 40 handshakes', () => {
    const parts = wireParts(ANN.key, env.clock, () => {})
    const sessions = new V5Sessions(parts, {}, env.clock)
    onTestFinished(() => sessions.close())
    const taken = vi.spyOn(sessions.service, 'processInboundPacket').mockImplementation(() => {})
    const header = createHeader(PacketType.Handshake, Buffer.alloc(131))
    const packet = encodePacket(parts.local.id, { maskingIv: Buffer.alloc(16), header, message: ZERO_HASH })
    for (const _ of many(41)) {
      sessions.challenges.set(contactKey(FIRST_KEY, ENDPOINT), {})
      sessions.receive(Buffer.from(packet), ENDPOINT)
    }
    expect(taken).toHaveBeenCalledTimes(40)
  })

  test('a walk enters 64 lists, and 20,000 entries', async () => {
    const zone = new Map()
    const linkTo = (links, _, index) => [publishList(zone, { key: BOB.key, domain: `n${index}.test`, links })]
    const links = many(65).reduce(linkTo, []).map(parseListLink)
    const resolve = vi.fn(async (name) => [zone.get(name.toLowerCase())])
    await new DnsLists(links, resolve, env).walk().next()
    expect(resolve.mock.calls.filter(([name]) => /^n\d+\.test$/.test(name))).toHaveLength(64)

    const endless = new DnsLists(links, resolve, env)
    let read = 0
    endless.entries = { get: () => ({ kind: 'branch', children: [`a${++read}`, `b${read}`] }), set() {} }
    await endless.walk().next()
    expect(read).toBe(20_000)
  })
})
