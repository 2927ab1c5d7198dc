// Seeded runs over every mode and era, among peers that stall, lie, withhold, fork and leave, with restarts.
// KEELSON_SEEDS=1000 runs more, and KEELSON_SEED=123 starts from that one.
import { expect, test } from 'vitest'
import { checkHead } from '../../src/plugins/recovery/check-head.ts'
import { encodeRlp } from '../../src/primitives/rlp-encode.ts'
import { lazy } from '../../src/runtime/lazy.ts'
import { pick, randomInt, seededRandom, shuffled } from '../../src/runtime/random.ts'
import { HOUR_MS, KiB } from '../../src/runtime/units.ts'
import { ChainMaker } from '../../src/testing/chain-maker.ts'
import { addServer, addSyncingNode, alteredReader, readerOf } from '../support/eth.ts'
import { simulatedWorld } from '../support/p2p.ts'
import { boasting, emptySnapReply, executedChain, flipBit, verified } from '../support/sync.ts'

const { KEELSON_SEED, KEELSON_SEEDS = KEELSON_SEED ? 1 : 16 } = process.env
const MODES = ['full', 'fast', 'snap', 'light']
const MERGING = { engine: 'ethash', fork: 'london', config: { terminalTotalDifficulty: 1_500_000n } }

/** The chains of an era are made once, and every seed's peers serve them. */
function era(name, options, length) {
  const make = lazy(async () => {
    const maker = new ChainMaker({ ...options, accounts: 40 })
    const fill = (block, index) => block.sendRandom(index < 20 || index % 12 === 0 ? 1 : 0)
    const main = maker.extend(length, { fill })
    const forkAt = (shared, count) => [
      ...main.slice(0, shared),
      ...maker.extend(count, { parent: main[shared - 1].header, fill }),
    ]
    // One fork leaves the chain above its pivot. The other leaves below it, and is long enough for a pivot of its own.
    const [shallow, deep] = [forkAt(length - 10, 5), forkAt(2, 68)]
    const [honest, deepFork] = await Promise.all([main, deep].map((blocks) => executedChain(maker.genesis, blocks)))
    const shallowFork = alteredReader(readerOf(maker.reader, shallow), {
      servedState: (root) => honest.servedState(root),
    })
    return { genesis: maker.genesis, main, shallow, deep, honest, deepFork, shallowFork, sound: verified(honest) }
  })
  return { name, make, needsTarget: options.engine === 'beacon' || options === MERGING }
}

const ERAS = [
  // Long enough for a skeleton.
  era('ethash', { engine: 'ethash', fork: 'istanbul' }, 200),
  era('clique', { engine: 'clique', fork: 'london' }, 76),
  era('merging', MERGING, 80),
  era('merged', { engine: 'beacon', fork: 'shanghai' }, 80),
]

const RUNS = Array.from({ length: Number(KEELSON_SEEDS) }, (_, index) => {
  const seed = Number(KEELSON_SEED ?? 0) + index
  const era = ERAS[Math.floor(seed / MODES.length) % ERAS.length]
  return [seed, MODES[seed % MODES.length], era.name, era]
})

function badPeer(random, { main, honest, shallowFork, deepFork }) {
  const atTimes =
    (good, bad) =>
    (...args) =>
      (random.float() < 0.1 ? bad : good)(...args)
  const altered = (method, bad, more) => ({
    chain: alteredReader(honest, { [method]: atTimes((ref) => honest[method](ref), bad), ...more }),
  })
  const flipped = (bytes) => bytes && flipBit(bytes, randomInt(random, bytes.length))
  return pick(random, [
    { chain: shallowFork },
    // A pivot is final, so a fork below it that tells no lie can be told apart only while a heavier chain is in sight.
    { chain: deepFork, comesSecond: true },
    { chain: alteredReader(deepFork, boasting) },
    { chain: alteredReader(shallowFork, boasting) },
    { chain: readerOf(honest, main.slice(0, randomInt(random, main.length))) },
    { chain: alteredReader(honest, { ...boasting, rawBody: () => undefined }) },
    altered('rawBody', () => encodeRlp([[], []])),
    altered('rawReceipts', () => encodeRlp([])),
    altered('rawHeader', (ref) => deepFork.rawHeader(ref), boasting),
    altered('rawHeader', () => undefined),
    altered('trieNode', (hash) => flipped(honest.trieNode(hash))),
    {
      chain: honest,
      alterSnap: atTimes(
        (_, reply) => reply,
        (_, reply) => flipped(reply),
      ),
    },
    { chain: alteredReader(honest, { trieNode: () => undefined }), alterSnap: emptySnapReply },
    { chain: honest, later: ({ host }) => host.stopReading() },
    { chain: honest, later: ({ network }) => network.stop() },
  ])
}

test.each(RUNS)('seed %i, %s sync of the %s chain, ends on the honest head', async (seed, mode, eraName, era) => {
  const chains = await era.make()
  const { genesis, main, shallow, deep } = chains
  const random = seededRandom(seed)
  const world = simulatedWorld(seed, { latencyMs: [5, 200] })
  const { clock } = world
  const [oldest, newest] = mode === 'fast' ? [63, 66] : [mode === 'full' ? 62 : 66, eraName === 'merged' ? 70 : 68]
  const serve = ({ chain, alterSnap }) =>
    addServer(world, chain, {
      servesState: true,
      alterSnap,
      link: { uploadBytesPerSecond: (20 + randomInt(random, 200)) * KiB },
      protocols: [`eth/${oldest + randomInt(random, newest - oldest + 1)}`, 'snap'],
    })
  const honest = await serve({ chain: chains.honest })
  const [first, second] = [[honest.url()], []]
  for (let count = 1 + randomInt(random, 4); count > 0; count--) {
    const bad = badPeer(random, chains)
    const server = await serve(bad)
    if (bad.later) clock.after(randomInt(random, 4000), () => bad.later(server))
    ;(bad.comesSecond ? second : first).push(server.url())
  }

  const lines = []
  async function start(options) {
    const node = await addSyncingNode(world, genesis, { ...options, mode, staticPeers: shuffled(random, first) })
    lines.push(node.lines)
    await clock.until(() => node.network.peer(honest.network.id))
    for (const url of second) node.network.addStatic(url)
    if (!era.needsTarget) return node
    if (random.float() < 0.3 && !options.disk) node.sync.syncTo(shallow.at(-1).header)
    await clock.advance(randomInt(random, 2000))
    node.sync.syncTo(pick(random, [main.at(-1).header, main.at(-1).header.hash]))
    return node
  }
  let node = await start({ blocks: mode === 'full' ? deep.slice(0, pick(random, [0, 0, 8])) : [] })
  for (let restarts = randomInt(random, 3); restarts > 0; restarts--) {
    await clock.advance(randomInt(random, 3000))
    await node.stop()
    // Whichever commit was the last, what is on disk must be sound.
    verified(node.reader)
    checkHead(node.reader)
    node = await start({ disk: node.disk })
  }
  await node.reaches(main.at(-1), HOUR_MS)
  checkHead(node.reader)
  const counts = verified(node.reader)
  if (mode !== 'light') expect(counts).toMatchObject(chains.sound)

  const logged = lines.flat()
  const partings = logged.filter(({ message, fields }) => message === 'Peer left' && fields.peer === honest.network.id)
  expect(partings.filter(({ fields }) => !fields.reason.endsWith('quitting'))).toEqual([])
  const isFault = ({ level, fields }) => level === 'error' && !/--synctarget/.test(fields.why)
  expect(logged.filter(isFault)).toEqual([])
  await node.stop()
  await world.stop()
})
