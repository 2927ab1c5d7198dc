// Every request that a node makes, by its real client code. Requests seed the server, and its replies the client.
import type { JobRunner } from '../../src/chain/jobs.ts'
import * as chainRequests from '../../src/light/chain-requests.ts'
import type { Request } from '../../src/light/retriever.ts'
import { codeRequest, proofsRequest } from '../../src/light/state-requests.ts'
import type { Channel, Message, Subprotocol } from '../../src/p2p/types.ts'
import { type Bytes, fromHex, keyOf } from '../../src/primitives/bytes.ts'
import { keccak256 } from '../../src/primitives/keccak.ts'
import { decodeWith } from '../../src/primitives/rlp-decode.ts'
import { publicKeyOf } from '../../src/primitives/secp256k1.ts'
import { combineHandlers } from '../../src/protocols/eth/handlers.ts'
import { RemotePeer } from '../../src/protocols/eth/peer.ts'
import { DIALECTS } from '../../src/protocols/eth/versions.ts'
import { RemoteServer } from '../../src/protocols/les/remote-server.ts'
import { Entries } from '../../src/protocols/les/status.ts'
import { createSnap } from '../../src/protocols/snap/snap.ts'
import type { SnapPeer } from '../../src/protocols/snap/types.ts'
import { checkRanges } from '../../src/protocols/snap/verify.ts'
import type { Clock } from '../../src/runtime/clock.ts'
import { deferred } from '../../src/runtime/deferred.ts'
import { expectDefined, KeelsonError } from '../../src/runtime/errors.ts'
import { SCRIBE } from '../../src/testing/block-filler.ts'
import { FIRST_KEY, LAST_KEY } from '../../src/trie/range-proof.ts'
import { BOB, sampleTransactions } from './samples.ts'
import { SECTION_BLOCKS, type Stage } from './stage.ts'
import { Visitor } from './visitor.ts'

const LEFT = new KeelsonError('PEER_LEFT', 'the peer left')
const IDENTITY = { id: '', publicKey: publicKeyOf(BOB.key), name: '', remote: { ip: '', port: 0 }, inbound: false }

type Reply = (request: Message) => Message | Promise<Message>

export interface Exchange {
  readonly visitor: Visitor
  /** Has a new client make its request, and check what `reply` gives. Rejects as the client does. */
  run(reply: Reply): Promise<unknown>
}

interface Opened<Client> {
  readonly client: Client
  receive(message: Message): unknown
}

/** A channel to a peer with the key of `BOB`. It keeps the first message that it is given to send. */
export function scriptedChannel(version: number): { channel: Channel; request: Promise<Message> } {
  const controller = new AbortController()
  const leave = (): void => controller.abort(LEFT)
  const peer = { ...IDENTITY, signal: controller.signal, disconnect: leave, penalise: leave }
  const request = deferred<Message>()
  const send = async (code: number, payload: Bytes): Promise<void> => request.resolve({ code, payload })
  return { channel: { peer, version, send, receive: () => Promise.reject(LEFT) }, request: request.promise }
}

function exchangesOf<Client>(
  visitor: Visitor,
  open: (channel: Channel) => Opened<Client> | Promise<Opened<Client>>,
  asks: readonly ((client: Client) => unknown)[],
): Exchange[] {
  return asks.map((ask) => ({
    visitor,
    async run(reply) {
      const { channel, request } = scriptedChannel(visitor.version)
      const { client, receive } = await open(channel)
      const result = Promise.resolve(ask(client))
      result.catch(() => {})
      try {
        await receive(await reply(await request))
      } finally {
        channel.peer.disconnect()
      }
      return result
    },
  }))
}

function scribeOf({ node, head }: Stage) {
  const account = expectDefined(node.chain.state(head.hash).account(SCRIBE.address), 'the contract')
  return { ...account, owner: keyOf(keccak256(SCRIBE.address)) }
}

export function ethExchanges(stage: Stage, version: number): Exchange[] {
  const { head, node, simulation } = stage
  const dialect = expectDefined(
    DIALECTS.find((each) => each.version === version),
    'the version',
  )
  function open(channel: Channel): Opened<RemotePeer> {
    const holdings = { head: { hash: head.hash, number: undefined, totalDifficulty: 0n }, earliestBlock: 0 }
    const parts = { handlers: combineHandlers(new Set()), config: node.chain.config, clock: simulation.clock }
    const client = new RemotePeer({ channel, dialect, holdings, told: head, ...parts })
    return { client, receive: ({ code, payload }) => client.requests.answer(code, payload) }
  }
  return exchangesOf(new Visitor(stage, 'eth', version), open, [
    (peer) => peer.getHeaders({ origin: 1, limit: 2, skip: 1 }),
    (peer) => peer.getHeaders({ origin: head.hash, limit: 2, reverse: true }),
    async (peer) => chainRequests.bodyRequest(head).check(await peer.getBodies([head.hash, head.parentHash])),
    async (peer) => chainRequests.receiptsRequest(head).check(await peer.getReceipts([head, head])),
    ...(dialect.nodeData ? [(peer: RemotePeer) => peer.getNodeData([head.stateRoot, scribeOf(stage).codeHash])] : []),
    ...(dialect.transactionAnnouncements ? [(peer: RemotePeer) => peer.requestPooledTransactions([head.hash])] : []),
  ])
}

export async function snapClientOver(channel: Channel, jobs: JobRunner, clock: Clock): Promise<Opened<SnapPeer>> {
  const registered = deferred<Subprotocol>()
  const register = (protocol: Subprotocol) => {
    registered.resolve(protocol)
    return () => {}
  }
  const snap = createSnap({ network: { register }, jobs, clock })
  const session = await (await registered.promise).open(channel)
  return { client: expectDefined(snap.of(channel.peer), 'the peer'), receive: (message) => session.message(message) }
}

export function snapExchanges(stage: Stage): Exchange[] {
  const { stateRoot } = stage.head
  const { owner, storageRoot, codeHash } = scribeOf(stage)
  const open = (channel: Channel) => snapClientOver(channel, stage.node.parts.jobs, stage.simulation.clock)
  const range = { origin: FIRST_KEY, limit: LAST_KEY }
  const proveStorage = (bytes: number) => async (peer: SnapPeer) => {
    const reply = await peer.getStorageRanges(stateRoot, [owner, owner], range, { bytes })
    return stage.node.parts.jobs.run(checkRanges, {
      trie: 'storage',
      roots: [storageRoot, storageRoot],
      origin: FIRST_KEY,
      reply,
    })
  }
  const nodes = [
    { owner: '', path: '' },
    { owner: '', path: '1' },
    { owner, path: '' },
  ]
  return exchangesOf(new Visitor(stage, 'snap', 1), open, [
    async (peer) => {
      const reply = await peer.getAccountRange(stateRoot, range, { bytes: 200 })
      return stage.node.parts.jobs.run(checkRanges, { trie: 'accounts', roots: [stateRoot], origin: FIRST_KEY, reply })
    },
    proveStorage(100),
    proveStorage(10_000),
    (peer) => peer.getByteCodes([codeHash], { bytes: 1000 }),
    (peer) => peer.getTrieNodes(stateRoot, nodes, { bytes: 1000 }),
  ])
}

export function lesServerOf({ node, simulation }: Stage, channel: Channel, status: Bytes): RemoteServer {
  return new RemoteServer(
    channel,
    decodeWith(status, (reader) => new Entries(reader)),
    node.chain.config,
    simulation.clock,
  )
}

export async function lesExchanges(stage: Stage, version: number): Promise<Exchange[]> {
  const { head, node, maker } = stage
  const visitor = new Visitor(stage, 'les', version)
  const status = await visitor.theirStatus()
  function open(channel: Channel): Opened<RemoteServer> {
    const client = lesServerOf(stage, channel, status)
    return { client, receive: (message) => client.receive(message) }
  }
  const retrieve =
    <Raw>(request: Request<Raw, unknown>) =>
    async (server: RemoteServer) =>
      request.check(await expectDefined(request.overLes(server), 'an offer').send())
  const [, last = '', canonical = '', bloom = ''] = await node.request<string[]>({ method: 'les_latestCheckpoint' })
  const roots = { head: fromHex(last), canonicalRoot: fromHex(canonical), bloomRoot: fromHex(bloom) }
  const checkpoint = { ...roots, section: 0, sectionBlocks: SECTION_BLOCKS }
  const { owner, storageRoot, codeHash } = scribeOf(stage)
  const keys = [
    { root: head.stateRoot, owner: '', key: owner },
    { root: storageRoot, owner, key: FIRST_KEY },
  ]
  const transactions = sampleTransactions(maker.accounts[0], 50n).slice(0, 2)
  const later = [
    retrieve(chainRequests.bloomBitsRequest(checkpoint, 0, [0, 1])),
    (server: RemoteServer) => server.transactionStatus(transactions[0]?.hash ?? head.hash)?.send(),
    (server: RemoteServer) => server.sendTransactions(transactions.map(({ raw }) => raw)),
  ]
  return exchangesOf(visitor, open, [
    retrieve(chainRequests.ancestorsRequest(head.hash, 2)),
    retrieve(chainRequests.bodyRequest(head)),
    retrieve(chainRequests.receiptsRequest(head)),
    retrieve(chainRequests.oldHeaderRequest(checkpoint, 3)),
    retrieve(codeRequest(head, owner, codeHash)),
    retrieve(proofsRequest(head, keys)),
    ...(version > 1 ? later : []),
  ])
}

/** What the client sends, and what the stage's node answers. */
export async function record({ visitor, run }: Exchange): Promise<{ request: Message; reply: Message }> {
  let recorded: { request: Message; reply: Message } | undefined
  await run(async (request) => {
    const replies = await visitor.send(request.code, request.payload)
    const reply = expectDefined(
      replies.find(({ code }) => code > request.code),
      `the reply to ${request.code}`,
    )
    recorded = { request, reply }
    return reply
  })
  return expectDefined(recorded, 'the exchange')
}
