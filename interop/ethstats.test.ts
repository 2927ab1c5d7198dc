import { expect } from 'vitest'
import { ChainMaker } from '../src/testing/index.ts'
import { startStatsServer } from '../test/support/ethstats.ts'
import { madeChain } from './support/chains.ts'
import { interopTest } from './support/test.ts'

/** Each field's type, in place of its value. */
function shapeOf(value) {
  if (typeof value !== 'object') return typeof value
  return Object.fromEntries(Object.entries(value).map(([name, field]) => [name, shapeOf(field)]))
}

interopTest('EthStats hears from Keelson what it hears from geth', { geth: ['1.17.5'] }, async (lab) => {
  const server = await startStatsServer('s3cret')
  const maker = new ChainMaker({ engine: 'beacon' })
  const files = madeChain(lab, maker, maker.extend(4, { transactions: 2 }))
  const spec = (name) => ({ ...files, flags: ['--ethstats', `${name}:s3cret@${server.host}`] })
  const { program } = await lab.startGeth('1.17.5', spec('geth'))
  await lab.startKeelson(spec('keelson'))
  async function fromBoth(event) {
    const first = (name) => server.heard(name, event)[0]
    await program.until(`both to send ${event}`, () => first('geth') && first('keelson'))
    return [first('keelson'), first('geth')]
  }

  for (const event of ['hello', 'node-ping', 'latency', 'block', 'pending', 'stats']) {
    const [ours, theirs] = await fromBoth(event)
    expect(shapeOf(ours), event).toMatchObject(shapeOf(theirs))
  }
  server.tellAll('primus::ping::17')
  server.tellAll({ emit: ['history', { list: [1, 2, 3] }] })
  expect(await fromBoth('heartbeat')).toEqual(['primus::pong::17', 'primus::pong::17'])
  const [ours, theirs] = await fromBoth('history')
  expect(ours.history).toHaveLength(3)
  expect(ours.history).toEqual(theirs.history)
  const [ourHead, theirHead] = await fromBoth('block')
  expect(ourHead.block).toEqual(theirHead.block)
})
