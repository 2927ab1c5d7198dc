import { join } from 'node:path'
import { expect } from 'vitest'
import { findPeer, findTesterChain } from './support/peers.ts'
import { interopTest } from './support/test.ts'

const SECRET = `0x${'5e'.repeat(32)}`
const TESTS_IN_SUITE = 20

interopTest("geth's devp2p tester passes its eth suite", { devp2p: true, testerChain: true }, async (lab) => {
  const folder = findTesterChain()
  const chain = { genesis: join(folder, 'genesis.json'), blocks: join(folder, 'chain.rlp') }
  const flags = ['--authrpc.port', '0', '--authrpc.jwtsecret', lab.write('jwtsecret', SECRET)]
  const keelson = await lab.startKeelson({ ...chain, flags })
  const findUrl = () => /Engine API.*(http:\/\/127\.0\.0\.1:\d+)/.exec(keelson.program.output)?.[1]
  const engine = await keelson.program.until("the Engine API's address", findUrl)
  const target = ['--node', keelson.enode, '--engineapi', engine, '--jwtsecret', SECRET]
  const tester = lab.run('devp2p', findPeer('devp2p'), ['rlpx', 'eth-test', '--chain', folder, ...target])
  expect(await tester.succeeded()).toContain(`${TESTS_IN_SUITE}/${TESTS_IN_SUITE} tests passed`)
})
