import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { pipeline } from 'node:stream/promises'
import { setTimeout as pause } from 'node:timers/promises'
import { expect, onTestFinished } from 'vitest'
import { fundedAccount } from '../../../src/builder/fresh-genesis.ts'
import { keyOf, toHex } from '../../../src/primitives/bytes.ts'
import { seededRandom } from '../../../src/runtime/random.ts'
import { ChainMaker } from '../../../src/testing/chain-maker.ts'
import { eventually } from '../../../src/testing/index.ts'
import { nodeForTest } from '../../support/node.ts'
import { deployFilled } from '../../support/sync.ts'
import { fillHeavily, USER_FUNDS } from './chains.ts'

/** Slow enough that requests stay small, so that a sync of a small chain takes many commits. */
const BYTES_PER_MS = 100

/** An address for the node that gives its answers slowly. */
async function behindSlowLink({ enode }) {
  const url = new URL(enode)
  const port = Number(url.port)
  async function* slowly(chunks) {
    for await (const chunk of chunks) {
      await pause(chunk.length / BYTES_PER_MS)
      yield chunk
    }
  }
  const server = createServer((caller) => {
    const node = connect(port, '127.0.0.1')
    pipeline(caller, node).catch(() => {})
    pipeline(node, slowly, caller).catch(() => {})
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void server.close())
  url.port = String(server.address().port)
  return url.href
}

export async function syncing(mode, { merged = false } = {}) {
  const random = seededRandom('state')
  const isLight = mode === 'light'
  const hasPivot = mode === 'fast' || mode === 'snap'
  const maker = new ChainMaker({
    ...(merged ? { engine: 'beacon', fork: 'shanghai' } : { fork: 'london' }),
    alloc: [USER_FUNDS, ...Array.from({ length: hasPivot ? 500 : 0 }, () => fundedAccount(random.bytes(20), 1n))],
  })
  const withState = (block, index) => (index % 20 === 0 ? deployFilled(block, 60, random) : block.sendRandom(2))
  // Each is enough for many commits.
  const [count, fill] = hasPivot ? [160, withState] : isLight ? [2500] : [400, (block) => fillHeavily(block)]
  const blocks = maker.extend(count, { fill })
  const target = maker.head.hash
  const serving = { syncmode: 'full', 'serve.nodedata': mode === 'fast', 'light.serve': isLight ? 100 : 0 }
  const source = await nodeForTest({ maker, settings: serving })
  await source.importBlocks(blocks)
  const enode = await behindSlowLink(source)
  const flags = ['--syncmode', mode, ...(merged ? ['--synctarget', toHex(target)] : [])]
  if (mode === 'fast') flags.push('--protocols', 'eth/66')

  return {
    genesis: maker.genesis,
    maxCommits: isLight ? 2 : 4,
    start: (victim, more) => victim.runNode([...flags, ...more]),
    async drive(victim, call, isLast) {
      await call('admin_addPeer', enode)
      await victim.submit(call)
      if (isLast) await eventually(async () => Number(await call('eth_blockNumber')) === blocks.length)
    },
    hasAnnouncedEnd: ({ output }) => output.stdout.includes(keyOf(target)),
    isDone: ({ head }) => head.hash.equals(target),
    finish({ head, oldestState }) {
      expect(head.hash).toEqual(target)
      // Or it fell back to executing every block.
      expect(oldestState > 0).toBe(hasPivot)
    },
  }
}
