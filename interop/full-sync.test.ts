// A chain of 2,816 Mgas that geth sealed, passed from node to node over TCP.
import { expect } from 'vitest'
import { MINUTE_MS } from '../src/runtime/units.ts'
import { recordedChain } from './support/chains.ts'
import { interopTest } from './support/test.ts'

const PATIENCE_MS = 12 * MINUTE_MS
const flags = ['--syncmode', 'full']

async function syncFrom(source, follower, head) {
  await follower.connectTo(source)
  await follower.reaches(head, PATIENCE_MS)
  await source.stop()
  return follower
}

async function expectHeadAfterRestart(lab, node, { genesis, head }) {
  await node.stop()
  expect(node.program.exitCode).toBe(0)
  expect(await (await lab.startKeelson({ genesis, datadir: node.datadir })).head()).toBe(head)
}

for (const release of ['1.9.7', '1.11.6']) {
  const name = `an empty geth ${release} syncs clique-busy from Keelson, and an empty Keelson from that geth`
  interopTest(name, { geth: [release], chain: 'clique-busy' }, async (lab) => {
    const chain = recordedChain('clique-busy')
    const { genesis, head } = chain
    const geth = await syncFrom(await lab.startKeelson(chain), await lab.startGeth(release, { genesis }), head)
    await expectHeadAfterRestart(lab, await syncFrom(geth, await lab.startKeelson({ genesis, flags }), head), chain)
  })
}

interopTest('Keelson syncs clique-busy from Keelson, across a kill', { chain: 'clique-busy' }, async (lab) => {
  const chain = recordedChain('clique-busy')
  const { genesis, head } = chain
  const [source, first] = await Promise.all([lab.startKeelson(chain), lab.startKeelson({ genesis, flags })])
  const start = await first.head()
  await first.connectTo(source)
  await first.program.until('some blocks', async () => (await first.head()) !== start)
  await first.stop('SIGKILL')
  const second = await lab.startKeelson({ genesis, flags, datadir: first.datadir })
  expect([start, head]).not.toContain(await second.head())
  await expectHeadAfterRestart(lab, await syncFrom(source, second, head), chain)
})
