// Seeded runs among peers that stall, lie, withhold, fork and leave, with restarts. KEELSON_SEEDS=500 runs more.
import { expect, test } from 'vitest'
import { encodeRlp } from '../../src/primitives/rlp-encode.ts'
import { pick, randomInt, seededRandom, shuffled } from '../../src/runtime/random.ts'
import { HOUR_MS, KiB } from '../../src/runtime/units.ts'
import { ChainMaker } from '../../src/testing/chain-maker.ts'
import { addServer, addSyncingNode, alteredReader, readerOf } from '../support/eth.ts'
import { simulatedWorld } from '../support/p2p.ts'

const SEEDS = Array.from({ length: Number(process.env.KEELSON_SEEDS ?? 6) }, (_, seed) => seed)

const chains = ['ethash', 'beacon'].map((engine) => {
  const maker = new ChainMaker({ engine, fork: engine === 'beacon' ? 'shanghai' : 'london' })
  const fill = (block, index) => block.sendRandom(index % 6 === 0 ? 1 : 0)
  const main = maker.extend(220, { fill })
  const fork = [...main.slice(0, 150), ...maker.extend(50, { parent: main[149].header, fill })]
  return { maker, main, fork, merged: engine === 'beacon' }
})

function badPeer(random, { maker, main, fork }) {
  const honest = readerOf(maker.reader, main)
  const forked = readerOf(maker.reader, fork)
  const atTimes = (good, bad) => (ref) => (random.float() < 0.05 ? bad(ref) : good(ref))
  const boast = { totalDifficulty: () => 10n ** 20n }
  return pick(random, [
    { chain: forked },
    { chain: alteredReader(forked, boast) },
    { chain: readerOf(maker.reader, main.slice(0, randomInt(random, main.length))) },
    { chain: alteredReader(honest, { ...boast, rawBody: () => undefined }) },
    { chain: alteredReader(honest, { rawBody: atTimes(honest.rawBody, () => encodeRlp([[], []])) }) },
    { chain: alteredReader(honest, { ...boast, rawHeader: atTimes(honest.rawHeader, forked.rawHeader) }) },
    { chain: alteredReader(honest, { rawHeader: atTimes(honest.rawHeader, () => undefined) }) },
    { chain: honest, later: ({ host }) => host.stopReading() },
    { chain: honest, later: ({ network }) => network.stop() },
  ])
}

test.each(SEEDS)('seed %i ends on the honest head, and never blames the honest peer', async (seed) => {
  const random = seededRandom(seed)
  const world = simulatedWorld(seed, { latencyMs: [5, 200] })
  const { clock } = world
  const made = chains[seed % chains.length]
  const { maker, main, fork, merged } = made
  const link = () => ({ uploadBytesPerSecond: (20 + randomInt(random, 200)) * KiB })
  const protocols = () => [`eth/${62 + randomInt(random, merged ? 9 : 7)}`]
  const honest = await addServer(world, readerOf(maker.reader, main), { link: link(), protocols: protocols() })
  const staticPeers = [honest.url()]
  for (let count = 1 + randomInt(random, 5); count > 0; count--) {
    const { chain, later } = badPeer(random, made)
    const server = await addServer(world, chain, { link: link(), protocols: protocols() })
    if (later) clock.after(randomInt(random, 4000), () => later(server))
    staticPeers.push(server.url())
  }

  const lines = []
  async function start(options) {
    const started = await addSyncingNode(world, maker.genesis, {
      ...options,
      staticPeers: shuffled(random, staticPeers),
    })
    if (merged) started.sync.syncTo(pick(random, [main.at(-1).header, main.at(-1).header.hash]))
    lines.push(started.lines)
    return started
  }
  let node = await start({ blocks: fork.slice(0, pick(random, [0, 0, 20, 180])) })
  for (let restarts = randomInt(random, 3); restarts > 0; restarts--) {
    await clock.advance(randomInt(random, 5000))
    await node.stop()
    node = await start({ disk: node.disk })
  }
  await node.reaches(main.at(-1), HOUR_MS)

  const logged = lines.flat()
  const partings = logged.filter(({ message, fields }) => message === 'Peer left' && fields.peer === honest.network.id)
  expect(partings.filter(({ fields }) => !fields.reason.endsWith('quitting'))).toEqual([])
  expect(logged.filter(({ level }) => level === 'error')).toEqual([])
  await node.stop()
  await world.stop()
})
