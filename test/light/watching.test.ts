// An answer that leaves something out is as wrong as one that is false.
import { expect, test } from 'vitest'
import { toHex, toQuantity } from '../../src/primitives/bytes.ts'
import { decodeRlp } from '../../src/primitives/rlp-decode.ts'
import { encodeRlp } from '../../src/primitives/rlp-encode.ts'
import { LesCode } from '../../src/protocols/les/versions.ts'
import { SCRIBE } from '../../src/testing/block-filler.ts'
import { consensusClient } from '../support/engine.ts'
import { FIRST_CODE, lightWorld } from '../support/light.ts'

const RECEIPTS = FIRST_CODE + LesCode.getReceipts + 1
const SCRIBED = { address: toHex(SCRIBE.address) }
const since = (number) => ({ ...SCRIBED, fromBlock: toQuantity(number) })

/** A server that says it has no receipts while `gate.isShut`. */
async function addGatedServer(world) {
  const gate = { isShut: false, held: 0 }
  const server = await world.addMeddler((code, payload) => {
    if (code !== RECEIPTS || !gate.isShut) return payload
    gate.held++
    return encodeRlp(decodeRlp(payload).with(-1, []))
  })
  return { gate, server }
}

async function watchLogs(light) {
  const logs = []
  light.on('message', ({ data }) => logs.push(data.result))
  await light.call('eth_subscribe', 'logs', SCRIBED)
  return logs
}

async function mergedWorld() {
  const world = lightWorld({ blocks: 4, engine: 'beacon', fork: 'shanghai' })
  const full = await world.addFull()
  const light = await world.addLight([full])
  async function advance(...stretches) {
    for (const [count, transactions] of stretches) await full.importBlocks(world.maker.extend(count, { transactions }))
    await consensusClient(light.call).choose(toHex(world.maker.head.hash))
    await world.reached(light)
  }
  await advance()
  return { ...world, full, light, advance }
}

test('a search that a reorg overtakes is an error, not a mix of two chains', async () => {
  const world = lightWorld({ blocks: 3, engine: 'ethash', fork: 'london', settings: { fakepow: true } })
  const { maker, clock, made } = world
  const { gate, server } = await addGatedServer(world)
  const light = await world.addLight([server], { protocols: 'les' })
  await world.reached(light)
  gate.isShut = true
  const search = light.ask('eth_getLogs', since(0))
  await clock.until(() => gate.held > 0)
  await server.importBlocks(maker.extend(3, { parent: made[1].header, transactions: 2 }))
  await world.reached(light)
  gate.isShut = false
  await expect(clock.settle(search)).rejects.toThrow('the chain changed during the search')
  expect(await light.call('eth_getLogs', since(0))).toEqual(await server.call('eth_getLogs', since(0)))
})

test("a subscriber gets a block's logs once a peer has them", async () => {
  const world = lightWorld({ blocks: 1 })
  const { gate, server } = await addGatedServer(world)
  const light = await world.addLight([server], { protocols: 'les' })
  await world.reached(light)
  const logs = await watchLogs(light)
  gate.isShut = true
  await server.importBlocks(world.maker.extend(2, { transactions: 3 }))
  await world.clock.advance(20_000)
  gate.isShut = false
  await world.clock.advance(5000)
  expect(logs.length).toBeGreaterThan(0)
  expect(logs).toEqual(await server.call('eth_getLogs', since(2)))
})

test('watchers lose no log when a trusted head leaps ahead', async () => {
  const { clock, full, light, advance } = await mergedWorld()
  const logs = await watchLogs(light)
  const filter = await light.call('eth_newFilter', SCRIBED)
  await advance([2, 3], [70, 0])
  expect(light.chain.oldestState()).toBe(76)
  const expected = await full.call('eth_getLogs', since(5))
  expect(expected.length).toBeGreaterThan(0)
  expect(await light.call('eth_getFilterChanges', filter)).toEqual(expected)
  await clock.advance(1000)
  expect(logs).toEqual(expected)
})

test('after a leap too long to prove, a filter says which blocks it missed, and goes on', async () => {
  const { full, light, advance } = await mergedWorld()
  const filter = await light.call('eth_newFilter', SCRIBED)
  await advance([300, 0])
  await expect(light.call('eth_getFilterChanges', filter)).rejects.toThrow('missed blocks 5 to 304')
  await advance([1, 3])
  const expected = await full.call('eth_getLogs', since(305))
  expect(expected.length).toBeGreaterThan(0)
  expect(await light.call('eth_getFilterChanges', filter)).toEqual(expected)
})

test('a filter from the genesis gets the logs of blocks whose state peers no longer have', async () => {
  const world = lightWorld({ blocks: 1, transactions: 3, fork: 'london' })
  const server = await world.addServer()
  await server.importBlocks(world.maker.extend(130))
  const light = await world.addLight([])
  const filter = await light.call('eth_newFilter', SCRIBED)
  await world.simulation.connect(light, server)
  await world.reached(light)
  const expected = await server.call('eth_getLogs', since(0))
  expect(expected.length).toBeGreaterThan(0)
  expect(await light.call('eth_getFilterChanges', filter)).toEqual(expected)
})
