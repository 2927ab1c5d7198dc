import { expect, test } from 'vitest'
import { toHex } from '../../src/primitives/bytes.ts'
import { decodeRlp } from '../../src/primitives/rlp-decode.ts'
import { encodeRlp } from '../../src/primitives/rlp-encode.ts'
import { LesCode } from '../../src/protocols/les/versions.ts'
import { ADDER_CALL, ADDER_SUM, FIRST_CODE, lightWorld, scribeTransaction } from '../support/light.ts'

const PROOFS = FIRST_CODE + LesCode.getProofs + 1
const balanceOf = (byte) => ['eth_getBalance', toHex(Buffer.alloc(20, byte)), 'latest']

async function timed({ clock }, work) {
  const startMs = clock.monotonic()
  return [await work(), clock.monotonic() - startMs]
}

test("identical reads are merged and cached, and a call's slots are fetched together", async () => {
  const world = lightWorld({ blocks: 2 })
  let replies = 0
  const server = await world.addMeddler((code, payload) => {
    if (code === PROOFS) replies++
    return payload
  })
  const light = await world.addLight([server], { protocols: 'les' })
  await world.reached(light)
  const question = ['eth_getBalance', toHex(world.maker.accounts[0].address), 'latest']
  await world.clock.settle(Promise.all([light.ask(...question), light.ask(...question)]))
  await light.call(...question)
  expect(replies).toBe(1)

  // One proof of the accounts, one of four slots, and at most one of the slot that the first of those names.
  expect(await light.call('eth_call', ...ADDER_CALL)).toBe(ADDER_SUM)
  expect(replies - 1).toBeLessThanOrEqual(3)
})

test('a second peer is asked when the first is late, and the silent one is passed over and then dropped', async () => {
  const world = lightWorld({ blocks: 2, transactions: 40 })
  const silent = await world.addMeddler((code, payload) => (code === PROOFS ? undefined : payload))
  const distant = await world.addServer({}, { host: { latencyMs: 40 } })
  const light = await world.addLight([silent, distant], { protocols: 'les' })
  await world.reached(light)
  const peer = light.parts.network.peer(silent.parts.network.id)
  const [balance, firstMs] = await timed(world, () => light.call(...balanceOf(1)))
  const [, nextMs] = await timed(world, () => light.call(...balanceOf(2)))
  expect(balance).toBe('0x0')
  expect(firstMs).toBeGreaterThan(250)
  expect(firstMs).toBeLessThan(1000)
  expect(nextMs).toBeLessThanOrEqual(100)

  await distant.stop()
  const reads = world.maker.accounts.map(({ address }) => light.ask('eth_getBalance', toHex(address), 'latest'))
  const outcomes = await world.clock.settle(Promise.allSettled(reads))
  expect(outcomes.some(({ reason }) => reason?.message.startsWith('cannot prove'))).toBe(true)
  expect(peer.signal.reason.message).toContain('timed out')
})

test('a peer that lacks a state root is not asked for it again, but is for the next', async () => {
  const world = lightWorld({ blocks: 2, transactions: 40 })
  let asked = 0
  const lacking = await world.addMeddler((code, payload) => {
    if (code !== PROOFS) return payload
    asked++
    return encodeRlp(decodeRlp(payload).with(2, []))
  })
  const distant = await world.addServer({}, { host: { latencyMs: 100 } })
  const light = await world.addLight([lacking, distant], { protocols: 'les' })
  await world.reached(light)
  for (const { address } of world.maker.accounts) {
    const question = ['eth_getBalance', toHex(address), 'latest']
    expect(await light.call(...question)).toBe(await distant.call(...question))
    await world.clock.advance(1000)
  }
  expect(asked).toBe(1)
  await light.call('eth_getBalance', toHex(world.maker.accounts[0].address), '0x1')
  expect(asked).toBe(2)
})

test.each(['les/1', 'les/4', 'eth,snap'])(
  'over %s a transaction is relayed until it is mined for good',
  async (protocols) => {
    const world = lightWorld({
      blocks: 1,
      transactions: 0,
      engine: 'ethash',
      fork: 'london',
      settings: { fakepow: true },
    })
    const { maker, clock, made } = world
    const servers = []
    while (servers.length < 4) servers.push(await world.addServer())
    const light = await world.addLight(servers, { protocols })
    await world.reached(light)
    const [from] = maker.accounts
    const tx = scribeTransaction(maker, from, 0)
    const hash = await light.call('eth_sendRawTransaction', toHex(tx.raw))
    const holders = async () => {
      await clock.advance(1000)
      const found = await Promise.all(servers.map((server) => server.ask('txpool_status')))
      return found.map(({ pending }) => Number(pending))
    }
    const mine = async (blocks) => {
      for (const server of servers) await server.importBlocks(blocks)
      for (const server of servers) server.parts.eth.announceHead()
      await world.reached(light)
    }
    expect(await holders()).toEqual([1, 1, 1, 0])
    expect(await light.call('eth_getTransactionReceipt', hash)).toBeNull()
    expect(await light.call('eth_getTransactionCount', toHex(from.address), 'pending')).toBe('0x1')
    expect(Object.values((await light.call('txpool_content')).pending)[0][0].hash).toBe(hash)

    await servers.shift().stop()
    expect(await holders()).toEqual([1, 1, 1])

    await mine(maker.extend(1, { fill: (block) => block.add(tx, from.address) }))
    expect((await light.call('eth_getTransactionReceipt', hash)).blockNumber).toBe('0x2')
    expect(await light.call('txpool_status')).toEqual({ pending: '0x0', queued: '0x0' })

    // A server that never had the block cannot have taken the transaction back from it.
    const fork = maker.extend(2, { parent: made[0].header })
    for (const server of servers.splice(0)) await server.stop()
    servers.push(await world.addServer())
    await servers[0].importBlocks(fork)
    await world.simulation.connect(light, servers[0])
    await world.reached(light)
    expect(await holders()).toEqual([1])
    expect(await light.call('eth_getTransactionReceipt', hash)).toBeNull()

    expect([
      await light.call('light_discardTransaction', hash),
      await light.call('light_discardTransaction', hash),
    ]).toEqual([true, false])
    expect(await light.call('txpool_status')).toEqual({ pending: '0x0', queued: '0x0' })
  },
)

test('a transaction that cannot be mined is refused, with the reason', async () => {
  const world = lightWorld({ blocks: 1, transactions: 0 })
  const { maker } = world
  const [from] = maker.accounts
  const server = await world.addServer({ 'txpool.pricelimit': 1000n })
  await server.importBlocks(maker.extend(1, { fill: (block) => block.send({ to: from.address }) }))
  const light = await world.addLight([server])
  await world.reached(light)
  const send = (...args) => light.call('eth_sendRawTransaction', toHex(scribeTransaction(maker, ...args).raw))
  await expect(send(from, 0)).rejects.toThrow('nonce too low')
  await expect(send({ key: Buffer.alloc(32, 1) }, 0)).rejects.toThrow('insufficient funds')
  await expect(send(from, 1, 10n)).rejects.toThrow('peers refused the transaction: transaction gas price below minimum')
  await send(from, 2)
  await expect(send(from, 2)).rejects.toThrow('already known')
  expect(await light.call('txpool_status')).toEqual({ pending: '0x0', queued: '0x1' })
})

test('a replacement must pay more, though full nodes give no reply that would say so', async () => {
  const world = lightWorld({ blocks: 1, transactions: 0 })
  const { maker } = world
  const light = await world.addLight([await world.addFull()])
  await world.reached(light)
  const send = (gwei) =>
    light.call('eth_sendRawTransaction', toHex(scribeTransaction(maker, maker.accounts[0], 0, gwei * 10n ** 9n).raw))
  const pending = async () => Object.values((await light.call('txpool_content')).pending)[0][0].hash
  const first = await send(100n)
  await expect(send(105n)).rejects.toThrow('replacement transaction underpriced')
  expect(await pending()).toBe(first)
  const second = await send(110n)
  expect(await pending()).toBe(second)
})
