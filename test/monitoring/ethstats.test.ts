import { inspect } from 'node:util'
import { expect, test } from 'vitest'
import { parseTarget } from '../../src/plugins/ethstats/target.ts'
import { toHex } from '../../src/primitives/bytes.ts'
import { eventually } from '../../src/testing/index.ts'
import { startStatsServer } from '../support/ethstats.ts'
import { nodeForTest } from '../support/node.ts'

test('it reports, answers the server, and connects again after any fault', async () => {
  const server = await startStatsServer('s3cret')
  const node = await nodeForTest({ settings: { ethstats: `ann:s3cret@${server.host}` } })
  const heard = (event) => server.heard('ann', event)
  await eventually(() => heard('stats').length > 0)
  expect(heard('hello')[0].info).toMatchObject({ name: 'ann', net: '1337', canUpdateHistory: true })
  expect(heard('stats')[0].stats).toMatchObject({ active: true, syncing: false, peers: 0 })

  const blocks = node.maker.extend(3, { transactions: 2 })
  await node.importBlocks(blocks)
  await eventually(() => heard('block').at(-1).block.number === 3)
  expect(heard('block').at(-1).block).toMatchObject({
    hash: toHex(blocks[2].header.hash),
    miner: toHex(node.maker.signers[0].address),
    totalDifficulty: '7',
    transactions: blocks[2].transactions.map(({ hash }) => ({ hash: toHex(hash) })),
  })

  server.tellAll('primus::ping::17')
  server.tellAll({ emit: ['history', { list: [1, 2, 99, -1, 0.5, 'x'] }] })
  server.tellAll({ emit: ['history', false] })
  await eventually(() => heard('history').length === 2)
  expect(heard('heartbeat')).toEqual(['primus::pong::17'])
  expect(heard('history').map(({ history }) => history.map(({ number }) => number))).toEqual([
    [2, 1],
    [3, 2, 1, 0],
  ])

  for (const fault of [server.dropAll, () => server.tellAll(null)]) {
    const logins = heard('hello').length
    fault()
    await eventually(() => heard('hello').length > logins)
  }
  expect(node.plugin('ethstats').status).toBe('STARTED')
})

test('a wrong secret is explained, and never logged', async () => {
  const server = await startStatsServer('right')
  const node = await nodeForTest({ settings: { ethstats: `ann:hunter2@ws://${server.host}` } })
  await eventually(() => node.lines.some(({ fields }) => fields.why?.includes('check the name and secret')))
  expect(inspect(node.lines, { depth: null })).not.toContain('hunter2')
})

test('the setting is divided as geth divides it', () => {
  expect(parseTarget('my:node:p@ss@h:3')).toEqual({
    name: 'my:node',
    secret: 'p@ss',
    urls: ['wss://h:3/api', 'ws://h:3/api'],
  })
  expect(parseTarget('ann@https://h/')).toEqual({ name: 'ann', secret: '', urls: ['wss://h/api'] })
  for (const bad of ['ann:secret', 'ann:secret@', ':secret@h', 'a:b@ftp://h', 'a:b@h:port']) {
    expect(() => parseTarget(bad)).toThrow('--ethstats must be NAME:SECRET@HOST:PORT')
  }
})
