import { openChain } from '../../src/chain/open.ts'
import { createLightParts } from '../../src/node/light.ts'
import { createEth } from '../../src/protocols/eth/eth.ts'
import { serveNodeData } from '../../src/protocols/eth/serve.ts'
import { createSnap } from '../../src/protocols/snap/snap.ts'
import { Feed } from '../../src/runtime/feed.ts'
import { createMemoryDatabase } from '../../src/store/memory.ts'
import { createSync } from '../../src/sync/sync.ts'

/** A reader with some methods replaced, for peers that lie or withhold. */
export function alteredReader(reader, changes) {
  return new Proxy(reader, {
    get: (_, name) => changes[name] ?? (typeof reader[name] === 'function' ? reader[name].bind(reader) : reader[name]),
  })
}

/** The reader as it would be if these blocks, from number 1 on, were its whole chain. */
export function readerOf(reader, blocks) {
  const headers = [reader.genesis, ...blocks.map(({ header }) => header)]
  const byHash = new Map(headers.map((header) => [header.hash.toString('hex'), header]))
  const header = (ref) => (typeof ref === 'number' ? headers[ref] : byHash.get(ref.toString('hex')))
  return alteredReader(reader, {
    head: () => headers.at(-1),
    header,
    rawHeader: (ref) => header(ref)?.raw,
    rawBody: (ref) => header(ref) && reader.rawBody(header(ref).hash),
    isCanonical: ({ hash }) => header(hash) !== undefined,
  })
}

/**
 * A started node of a `simulatedWorld` that serves a chain reader over eth, and imports nothing. With `servesState` it
 * answers `GetNodeData` and snap too, and each snap reply passes through `alterSnap`.
 */
export async function addServer(world, chain, options = {}) {
  const { networkId = 1n, updates = new Feed(), servesState, alterSnap = (_, reply) => reply } = options
  const node = world.addNetwork(options)
  const eth = createEth({ network: node.network, chain, updates, networkId }, node.env)
  if (servesState) {
    eth.handle({ getNodeData: async (_, hashes) => serveNodeData.run(hashes, { chain }) })
    const jobs = { run: async (job, request) => alterSnap(request, job.run(request, { chain })) }
    createSnap({ network: node.network, jobs, clock: world.clock })
  }
  await node.network.start()
  return { ...node, eth, updates }
}

/** A started node with a chain of its own, and the downloader. Pass `disk` from a stopped one to restart it. */
export async function addSyncingNode(world, genesis, options = {}) {
  const { blocks = [], mode, bufferBytes, alterWriter = (writer) => writer, ...networkOptions } = options
  const { disk = { chain: createMemoryDatabase(), sync: createMemoryDatabase() } } = options
  const node = world.addNetwork(networkOptions)
  const { network, env } = node
  const chain = await openChain({ genesis, database: disk.chain, fakePow: true, headersOnly: mode === 'light' }, env)
  const { reader, writer, downloads, jobs } = chain
  await writer.importBlocks(blocks.map(({ raw }) => raw))
  const eth = createEth({ network, chain: reader, updates: writer.updates, networkId: 1n }, env)
  const parts = { eth, chain: reader, writer: alterWriter(writer), jobs, database: disk.sync, bufferBytes }
  const snap = mode && createSnap({ network, jobs, clock: env.clock })
  const sync =
    mode === 'light'
      ? createLightParts({ settings: { 'light.checkpoint': [] }, env }, chain, { network, eth, snap }).sync
      : createSync({ ...parts, downloads, mode, snap }, env)
  const events = []
  sync.events.subscribe((event) => events.push(event))
  sync.start()
  await network.start()
  return {
    ...node,
    disk,
    reader,
    writer,
    jobs,
    eth,
    snap,
    sync,
    events,
    outcomes: () => events.filter(({ kind }) => kind !== 'progress').map(({ kind, code }) => code ?? kind),
    /** Runs time until the block is the head and the downloader is idle. */
    reaches: ({ header }, limitMs = 600_000) =>
      world.clock.until(() => reader.head().hash.equals(header.hash) && !sync.progress(), limitMs),
    stop: () => world.clock.settle(sync.stop().then(() => network.stop())),
  }
}
