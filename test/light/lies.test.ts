import { describe, expect, test } from 'vitest'
import { toHex } from '../../src/primitives/bytes.ts'
import { decodeRlp } from '../../src/primitives/rlp-decode.ts'
import { encodeRlp } from '../../src/primitives/rlp-encode.ts'
import { LruCache } from '../../src/runtime/lru.ts'
import { pick, randomInt, seededRandom } from '../../src/runtime/random.ts'
import { SCRIBE } from '../../src/testing/block-filler.ts'
import { consensusClient } from '../support/engine.ts'
import { ADDER, FIRST_CODE, lightWorld } from '../support/light.ts'

const SEED = process.env.KEELSON_SEED ?? 1
/** After eth/69 and later. */
const SNAP = 18
/** So slow that the liar is always asked first. */
const FAR_AWAY = { host: { latencyMs: 300 } }

/** Each list and string, at any depth. Of a list of like items, such as headers, only the first two are entered. */
function partsOf(list) {
  const isRun = list.length > 2 && list.every((item) => Array.isArray(item) && item.length > 14)
  return (isRun ? list.slice(0, 2) : list).flatMap((item, index) => [
    { list, index },
    ...(Array.isArray(item) ? partsOf(item) : []),
  ])
}

function alter({ list, index }, random) {
  const item = list[index]
  function flip() {
    const bytes = item.length > 0 ? Buffer.from(item) : Buffer.alloc(1)
    bytes[randomInt(random, bytes.length)] ^= 1 << randomInt(random, 8)
    list[index] = bytes
  }
  const empty = () => list.splice(index, 1, Array.isArray(item) ? [] : Buffer.alloc(0))
  const remove = () => list.splice(index, 1)
  const repeat = () => list.splice(index, 0, item)
  pick(random, Array.isArray(item) ? [empty, remove, repeat] : [flip, flip, flip, empty, remove])()
}

/** Alters one part of the next message with a given code. */
class Liar {
  random = seededRandom(SEED)

  meddle = (code, payload) => {
    const { plan } = this
    if (plan?.code !== code - FIRST_CODE || plan.parts !== undefined) return payload
    const message = decodeRlp(payload)
    const parts = partsOf(message)
    plan.parts = parts.length
    alter(parts[plan.part % parts.length], this.random)
    return encodeRlp(message)
  }

  /** Runs the trial once for each part, and gives the number of trials that got the liar dropped. */
  async eachPart(code, trial) {
    let drops = 0
    for (let part = 0, parts = 1; part < parts; part++) {
      const plan = { code, part }
      const context = `seed ${SEED}, message ${code}, part ${part}`
      if (await trial(() => (this.plan = plan), context)) drops++
      expect(plan.parts, `${context} was never sent`).toBeDefined()
      parts = plan.parts
    }
    return drops
  }
}

async function meet(world, light, liar) {
  const { network } = light.parts
  network.removeStatic(liar.enode)
  await world.clock.until(() => liar.parts.network.peerCount === 0)
  await world.simulation.connect(light, liar)
  return network.peer(liar.parts.network.id)
}

function forget({ state, blocks, headers }) {
  for (const value of [state, blocks, headers].flatMap(Object.values)) if (value instanceof LruCache) value.clear()
}

function questionsOf({ maker, made }) {
  const adder = toHex(ADDER.address)
  return {
    account: ['eth_getBalance', toHex(maker.accounts[0].address), 'latest'],
    'absent account': ['eth_getBalance', `0x${'77'.repeat(20)}`, 'latest'],
    slot: ['eth_getStorageAt', adder, '0x9', 'latest'],
    code: ['eth_getCode', adder, 'latest'],
    body: ['eth_getTransactionByBlockNumberAndIndex', 'latest', '0x0'],
    receipts: ['eth_getBlockReceipts', 'latest'],
    'old header': ['eth_getHeaderByNumber', '0x3'],
    'bloom bits': ['eth_getLogs', { fromBlock: '0x0', toBlock: '0x5', address: toHex(SCRIBE.address) }],
    'transaction status': ['eth_getRawTransactionByHash', toHex(made.at(-1).transactions[0].hash)],
  }
}

const REPLIES = {
  'les/1': { account: 0x09, 'old header': 0x0e },
  'les/4': {
    account: 0x10,
    'absent account': 0x10,
    code: 0x0b,
    body: 0x05,
    receipts: 0x07,
    'old header': 0x12,
    'bloom bits': 0x12,
    'transaction status': 0x15,
  },
  'eth/69,snap': { account: SNAP + 1, slot: SNAP + 3, code: SNAP + 5, body: 0x06, receipts: 0x10, 'old header': 0x04 },
}

describe.each(Object.entries(REPLIES))('over %s', (protocols, replies) => {
  test('no altered reply gives a wrong answer, and an honest peer completes the read', async () => {
    const isLes = protocols.startsWith('les')
    const chain = isLes ? { fork: 'london', epoch: 6 } : { engine: 'beacon', fork: 'shanghai' }
    const world = lightWorld({ blocks: 9, accounts: 2, settings: { 'light.sectionsize': 8 }, ...chain })
    const lies = new Liar()
    const [honest, liar] = [await world.addServer({}, FAR_AWAY), await world.addMeddler(lies.meddle)]
    await world.clock.advance(100)
    const checkpoint = isLes ? await honest.call('les_latestCheckpoint') : []
    const light = await world.addLight([honest], { protocols, 'light.checkpoint': checkpoint })
    if (!isLes) await consensusClient(light.call).choose(toHex(world.maker.head.hash))
    await world.reached(light)

    for (const [kind, code] of Object.entries(replies)) {
      const question = questionsOf(world)[kind]
      const truth = await honest.call(...question)
      const drops = await lies.eachPart(code, async (lie, context) => {
        const peer = await meet(world, light, liar)
        forget(light.parts.light)
        lie()
        expect(await light.call(...question), `${kind}, ${context}`).toEqual(truth)
        return peer.signal.aborted
      })
      expect(drops, kind).toBeGreaterThan(0)
      expect(light.parts.network.peer(honest.parts.network.id)).toBeDefined()
    }
  })
})

test.each([
  ['announcement', 0x01],
  ['new header', 0x03],
])('no altered %s moves the head off the chain', async (_, code) => {
  const world = lightWorld({ blocks: 1, fork: 'london' })
  const lies = new Liar()
  const [honest, liar] = [await world.addServer(), await world.addMeddler(lies.meddle)]
  const light = await world.addLight([honest], { protocols: 'les' })
  await world.reached(light)
  const drops = await lies.eachPart(code, async (lie, context) => {
    const peer = await meet(world, light, liar)
    lie()
    const blocks = world.maker.extend(1)
    await liar.importBlocks(blocks)
    await world.clock.advance(200)
    expect(world.maker.reader.isCanonical(light.chain.head()), context).toBe(true)
    await honest.importBlocks(blocks)
    await world.reached(light)
    return peer.signal.aborted
  })
  expect(drops).toBeGreaterThan(3)
})
