import { readFileSync } from 'node:fs'
import { describe, expect, onTestFinished, test } from 'vitest'
import { fromBigInt, fromHex, keccak256, toBigInt, toHex, toQuantity } from '../../src/plugin/index.ts'
import { randomInt } from '../../src/runtime/random.ts'
import { eventually, seededRandom, testPlugin } from '../../src/testing/index.ts'
import { example, runExample } from '../support/manual.ts'
import { nodeForTest } from '../support/node.ts'

const TRANSFER = keccak256(Buffer.from('Transfer(address,address,uint256)')).toString('hex')
// MSTORE(0, CALLDATALOAD(0)); LOG3(0, 32, Transfer, CALLER, CALLER)
const TOKEN_CODE = fromHex(`600035600052 3333 7f${TRANSFER} 60206000a3`.replaceAll(' ', ''))
const TOKENS = [1, 2].map((fill) => ({
  address: Buffer.alloc(20, 0xe0 + fill),
  code: TOKEN_CODE,
  balance: 0n,
  nonce: 1n,
  storage: [],
}))

function recount(chain, token) {
  const amounts = Array.from({ length: chain.head().number }, (_, index) => chain.block(index + 1).transactions)
    .flat()
    .filter(({ to }) => to.equals(token))
    .map(({ data }) => toBigInt(data))
  return { transfers: toQuantity(amounts.length), volume: toQuantity(amounts.reduce((sum, one) => sum + one, 0n)) }
}

async function indexerRun(isolated, seed, kills) {
  const random = seededRandom(seed)
  const upTo = (most) => 1 + randomInt(random, most)
  const harness = await testPlugin(
    { module: 'examples/erc20-indexer.ts', isolated },
    { chain: { seed, alloc: TOKENS }, settings: { nothreads: true } },
  )
  onTestFinished(() => harness.stop())
  const transfer = () => ({ to: TOKENS[upTo(2) - 1].address, data: fromBigInt(BigInt(upTo(1e9)), 32) })
  const blocks = { fill: (block) => Array.from({ length: upTo(3) }, () => block.send(transfer())) }
  const reorg = () => harness.reorg(upTo(Math.min(6, harness.maker.head.number)), upTo(6), blocks)
  const move = () => (random.float() < 0.5 ? reorg() : harness.commit(upTo(5), blocks))
  async function expectExactTotals() {
    for (const { address } of TOKENS) {
      const expected = recount(harness.node.chain, address)
      expect(expected.transfers).not.toBe('0x0')
      expect(await harness.request('erc20_totals', toHex(address)), `seed ${seed}`).toEqual(expected)
    }
  }

  await harness.commit(30, blocks)
  for (let round = 0; round < 3; round++) {
    for (let i = upTo(4); i > 0; i--) await move()
    // It is killed at work on the last move, and the reorg happens while it is down.
    if (kills) await harness.kill()
    await reorg()
    await expectExactTotals()
    if (round === 1) await harness.restart(reorg)
  }
  await expect(harness.request('erc20_totals', 'nonsense')).rejects.toMatchObject({ code: -32602 })
}

const SEEDS = Array.from({ length: Number(process.env.KEELSON_SEEDS ?? 1) }, (_, index) => index + 1)

describe.each(SEEDS)("with seed %i, the indexer's totals equal a recount", (seed) => {
  test("in the node's process, after reorgs and a restart", () => indexerRun(false, seed, false))
  test('in its own process, after reorgs, a restart and SIGKILLs', () => indexerRun(true, seed, true))
})

test.each([false, true])('the peer-count reporter waits for its flag and reports (isolated: %s)', async (isolated) => {
  const plugins = [{ module: 'examples/peer-count-reporter.ts', isolated }]
  const node = await nodeForTest({ plugins, settings: { 'report-peer-count': true } })
  const other = await nodeForTest({ plugins })
  expect(other.plugin('peer-count-reporter')).toMatchObject({ status: 'READY', pid: undefined })

  const counts = () => node.lines.filter(({ message }) => message === 'Peer count').map(({ fields }) => fields.peers)
  await other.call('admin_addPeer', node.enode)
  await eventually(() => counts().length === 2)
  await other.stop()
  await eventually(() => counts().length === 3)
  expect(counts()).toEqual([0, 1, 0])
})

test("the guide's test of the indexer counts what a reorg left", async () => {
  const given = { token: TOKENS[0], data: fromBigInt(2n, 32) }
  const totals = await runExample(example('docs/plugins.md', 'testPlugin'), given, 'totals')
  expect(totals).toEqual({ transfers: '0x7', volume: '0xe' })
})

test('the indexer has under 60 lines', () => {
  expect(readFileSync('examples/erc20-indexer.ts', 'utf8').split('\n').length).toBeLessThan(60)
})

test('the guide quotes the example plugins as they are', () => {
  const guide = readFileSync('docs/plugins.md', 'utf8')
  const quoted = [...guide.matchAll(/\(\.\.\/(examples\/[\w.-]+)\):\n\n```\w+\n(.*?)```/gs)]
  expect(quoted.map(([, path]) => path)).toEqual(
    expect.arrayContaining(['examples/hello.js', 'examples/peer-count-reporter.ts', 'examples/erc20-indexer.ts']),
  )
  for (const [, path, text] of quoted) expect(text, path).toBe(readFileSync(path, 'utf8'))
})
