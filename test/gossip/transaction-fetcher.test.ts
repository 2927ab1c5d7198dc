import { deepEqual, equal, ok } from 'node:assert/strict'
import { expect, test } from 'vitest'
import { GossipMeters } from '../../src/gossip/meters.ts'
import { TransactionFetcher } from '../../src/gossip/transaction-fetcher.ts'
import { pick, randomInt, seededRandom } from '../../src/runtime/random.ts'
import { simulatedEnvironment } from '../../src/testing/index.ts'
import { hashOf, numberOf, range, scriptedEth } from './support.ts'

const EMPTY = { waiting: 0, queued: 0, fetching: 0, announcements: 0, announcers: 0 }
const BLOB = { type: 3, size: 131_300 }

function checkInvariants({ wanted, sources, waiting, asked, overdue }) {
  for (const entry of wanted.values()) {
    const announcers = [...entry.announcers.keys()]
    ok(announcers.length > 0, 'a hash has an announcer')
    ok(announcers.every((source) => source.announced.has(entry) && sources.get(source.peer) === source))
    const offered = announcers.filter(({ ready }) => ready.has(entry)).length
    ok(offered === 0 || offered === announcers.length, 'a queued hash is offered to all its announcers')
    equal([waiting.has(entry), offered > 0, entry.fetcher].filter(Boolean).length, 1, 'a hash is in one stage')
    if (entry.fetcher) ok(announcers.includes(entry.fetcher) && entry.fetcher.request.includes(entry))
  }
  for (const source of sources.values()) {
    ok(!source.peer.signal.aborted, 'nothing is kept of a peer that left')
    ok(source.announced.size <= 4096)
    ok([...source.announced].every((entry) => wanted.get(entry.key) === entry && entry.announcers.has(source)))
    ok([...source.ready].every((entry) => source.announced.has(entry)))
    if (source.request) ok(source.request.length <= 256 && asked.has(source) !== overdue.has(source))
    else ok(source.announced.size > 0 && source.ready.size === 0, 'an idle peer has nothing to be asked for')
  }
  equal(waiting.size, [...wanted.values()].filter((entry) => waiting.has(entry)).length)
  equal(asked.size + overdue.size, [...sources.values()].filter(({ request }) => request).length)
}

/** Every step is followed by a check of the invariants. */
function scenario(seed = 0) {
  const env = simulatedEnvironment(seed)
  const eth = scriptedEth(env.clock)
  const fetcher = new TransactionFetcher(new GossipMeters(env.metrics, 'transaction'), env)
  eth.left.subscribe((peer) => fetcher.removePeer(peer))
  const checked =
    (step) =>
    (...args) => {
      step(...args)
      checkInvariants(fetcher)
    }
  return {
    fetcher,
    clock: env.clock,
    join: (...names) => names.map((name) => eth.join(name)),
    announce: checked((peer, numbers, claim = { type: 2, size: 150 }) =>
      fetcher.announce(
        peer,
        numbers.map((number) => ({ hash: hashOf(number), ...claim })),
      ),
    ),
    broadcast: checked((numbers) => fetcher.forget(numbers.map(hashOf))),
    reply: checked((peer, numbers) => {
      fetcher.replyArrived(peer)
      fetcher.replied(peer, numbers.map(hashOf))
    }),
    leave: checked((peer) => peer.leave()),
    async advance(durationMs) {
      await env.clock.advance(durationMs)
      checkInvariants(fetcher)
    },
    expectEmpty() {
      expect(fetcher.sizes()).toEqual(EMPTY)
      expect(env.clock.pendingTimers).toBe(0)
    },
  }
}

const requestsTo = (peer) => peer.requests.map((hashes) => hashes.map(numberOf))

/** Ann is being asked for the numbers, and Bob has announced them too. */
async function withAlternative(numbers) {
  const run = scenario()
  const [ann, bob] = run.join('ann', 'bob')
  run.announce(ann, numbers)
  await run.advance(500)
  run.announce(bob, numbers)
  expect([requestsTo(ann), requestsTo(bob)]).toEqual([[numbers], []])
  return { ...run, ann, bob }
}

test('a hash waits 500 ms, and is then fetched from one of its announcers', async () => {
  const { join, announce, advance, reply, fetcher, expectEmpty } = scenario()
  const peers = join('ann', 'bob')
  for (const peer of peers) announce(peer, [1, 2])
  await advance(499)
  expect(fetcher.sizes()).toEqual({ ...EMPTY, waiting: 2, announcements: 4, announcers: 2 })
  await advance(1)
  expect(peers.flatMap(requestsTo)).toEqual([[1, 2]])
  reply(
    peers.find(({ requests }) => requests.length > 0),
    [1, 2],
  )
  expectEmpty()
})

test('a broadcast within the wait spares the request', async () => {
  const { join, announce, advance, broadcast, expectEmpty } = scenario()
  const [ann] = join('ann')
  announce(ann, [1])
  await advance(300)
  broadcast([1])
  expectEmpty()
  expect(ann.requests).toEqual([])
})

test('hashes that are nearly due share a request, and a second announcement does not restart the wait', async () => {
  const { join, announce, advance } = scenario()
  const [ann] = join('ann')
  announce(ann, [1])
  await advance(90)
  announce(ann, [2])
  await advance(200)
  announce(ann, [1, 3])
  await advance(210)
  expect(requestsTo(ann)).toEqual([[1, 2]])
})

test('a peer has one request at a time, of at most 256 hashes', async () => {
  const { join, announce, advance, reply, fetcher } = scenario()
  const [ann] = join('ann')
  announce(ann, range(0, 300))
  await advance(2000)
  expect(fetcher.sizes()).toMatchObject({ queued: 44, fetching: 256 })
  reply(ann, range(0, 256))
  expect(requestsTo(ann)).toEqual([range(0, 256), range(256, 300)])
})

test('blob transactions do not wait, and are asked for one at a time', () => {
  const { join, announce } = scenario()
  const [ann, bob] = join('ann', 'bob')
  announce(ann, [1, 2], BLOB)
  announce(bob, [1, 2], BLOB)
  expect([requestsTo(ann), requestsTo(bob)]).toEqual([[[1]], [[2]]])
})

test('after 5 s another announcer is asked, and the slow peer gets no more until it answers', async () => {
  const { ann, bob, announce, advance, reply, expectEmpty } = await withAlternative([1])
  announce(ann, [2])
  await advance(4999)
  expect(bob.requests).toEqual([])
  await advance(1)
  expect([requestsTo(ann), requestsTo(bob)]).toEqual([[[1]], [[1]]])
  reply(ann, [1])
  expect(requestsTo(ann)).toEqual([[1], [2]])
  reply(ann, [2])
  reply(bob, [1])
  expectEmpty()
})

test('a reply that is slow to check does not time out', async () => {
  const { ann, bob, fetcher, clock } = await withAlternative([1])
  fetcher.replyArrived(ann)
  await clock.advance(120_000)
  expect([ann.dropped, bob.requests]).toEqual([undefined, []])
})

test('a peer that never answers is dropped after a minute, and its records with it', async () => {
  const { join, announce, advance, expectEmpty } = scenario()
  const [ann] = join('ann')
  announce(ann, range(0, 1000))
  await advance(60_499)
  expect(ann.dropped).toBeUndefined()
  await advance(1)
  expect(ann.dropped).toMatch('never sent')
  expectEmpty()
})

test('what a partial reply lacks goes to another announcer at once', async () => {
  const { ann, bob, reply } = await withAlternative([1, 2, 3])
  reply(ann, [2])
  expect([requestsTo(ann), requestsTo(bob)]).toEqual([[[1, 2, 3]], [[1, 3]]])
})

test('a sole announcer is asked again for what it cut off, but not for what it skipped', async () => {
  const { join, announce, advance, reply, expectEmpty } = scenario()
  const [ann] = join('ann')
  announce(ann, [1, 2, 3])
  await advance(500)
  reply(ann, [2])
  expect(requestsTo(ann)).toEqual([[1, 2, 3], [3]])
  reply(ann, [])
  expectEmpty()
})

test('a disconnect moves the request to another announcer at once', async () => {
  const { ann, bob, leave, expectEmpty } = await withAlternative([1, 2])
  leave(ann)
  expect(requestsTo(bob)).toEqual([[1, 2]])
  leave(bob)
  expectEmpty()
})

test('a broadcast of what was requested is not taken for the reply', async () => {
  const { ann, bob, announce, advance, broadcast, reply } = await withAlternative([1, 2])
  announce(ann, [3])
  broadcast([1])
  await advance(1000)
  expect([requestsTo(ann), requestsTo(bob)]).toEqual([[[1, 2]], []])
  reply(ann, [1, 2])
  expect([requestsTo(ann), requestsTo(bob)]).toEqual([[[1, 2], [3]], []])
})

test('announcements past the cap keep what fits, and room returns as the queues empty', async () => {
  const { join, announce, advance, broadcast, reply, fetcher } = scenario()
  const [ann, bob] = join('ann', 'bob')
  announce(ann, range(0, 4000))
  await advance(500)
  announce(ann, range(3990, 4200))
  expect(fetcher.sizes()).toMatchObject({ waiting: 96, queued: 3744, fetching: 256 })
  announce(bob, [5000])
  reply(ann, range(0, 256))
  broadcast(range(1000, 1010))
  announce(ann, range(6000, 7000))
  expect(fetcher.sizes()).toMatchObject({ waiting: 96 + 1 + 266, announcements: 4097 })
})

test('a false type or size is found out, but sidecars of different sizes are not', () => {
  const { join, announce, fetcher } = scenario()
  const [exact, near, large, mistyped, old] = join('exact', 'near', 'large', 'mistyped', 'old')
  announce(exact, [1], { type: 2, size: 150 })
  announce(near, [1], { type: 2, size: 142 })
  announce(large, [1], { type: 2, size: 159 })
  announce(mistyped, [1], { type: 0, size: 150 })
  announce(old, [1], {})
  const liars = (number, claim, sender) =>
    fetcher.misledBy({ hash: hashOf(number), ...claim }, sender).map(({ id }) => id)
  expect(liars(1, { type: 2, size: 150 }, exact)).toEqual(['large', 'mistyped'])
  announce(exact, [2], BLOB)
  announce(large, [2], { type: 3, size: BLOB.size + 6000 })
  expect(liars(2, BLOB, exact)).toEqual([])
  expect(liars(2, BLOB, large)).toEqual(['large'])
})

test.each(range(0, 20))('a random run keeps the invariants and ends with empty tables: seed %i', async (seed) => {
  const { join, announce, broadcast, reply, leave, advance, expectEmpty } = scenario(seed)
  const random = seededRandom(`script ${seed}`)
  const universe = seed === 0 ? 900 : 40
  const some = () => range(0, 1 + randomInt(random, universe / 3)).map(() => randomInt(random, universe))
  // What the honest peer announces must arrive one way or another, whatever the others do.
  const [honest, ...others] = join('honest', 'a', 'b', 'c', 'd')
  const owed = new Set()
  const answered = new Map()
  const answer = (peer, share) => {
    const open = requestsTo(peer).slice(answered.get(peer) ?? 0)
    ok(open.length <= 1, 'one request at a time')
    if (open.length === 0 || peer.signal.aborted) return
    answered.set(peer, peer.requests.length)
    const delivered = open[0].filter(() => random.float() < share)
    for (const number of delivered) owed.delete(number)
    reply(peer, delivered)
  }
  const wait = async (durationMs) => {
    for (let left = durationMs; left > 0; left -= 2500) {
      await advance(Math.min(left, 2500))
      answer(honest, 1)
    }
  }
  const steps = [
    (peer) => announce(peer, some(), pick(random, [BLOB, { type: 2, size: 150 }, {}])),
    (peer) => announce(peer, some()),
    (peer) => answer(peer, pick(random, [0, 0.5, 1, 1])),
    () => wait(pick(random, [50, 450, 500, 5000])),
    () => {
      const numbers = some().slice(0, 20)
      for (const number of numbers) owed.add(number)
      announce(honest, numbers)
    },
    () => {
      const numbers = some().slice(0, 20)
      for (const number of numbers) owed.delete(number)
      broadcast(numbers)
    },
    (peer) => random.float() < 0.2 && leave(peer),
  ]
  for (let step = 0; step < (universe > 40 ? 60 : 250); step++) {
    const index = randomInt(random, others.length)
    if (others[index].signal.aborted) [others[index]] = join(`peer ${step}`)
    await pick(random, steps)(others[index])
  }
  await wait(70_000)
  deepEqual([...owed], [])
  expect(honest.requests.length).toBeGreaterThan(0)
  expect(honest.dropped).toBeUndefined()
  expectEmpty()
})
