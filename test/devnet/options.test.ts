import { expect, onTestFinished, test } from 'vitest'
import { planMembers } from '../../src/plugins/devnet/plan.ts'
import { frontSettings } from '../../src/plugins/devnet/settings.ts'
import { spawnDevnet } from '../support/devnet.ts'
import { keelson } from '../support/node.ts'
import { takenPort } from '../support/programs.ts'
import { temporaryFolder } from '../support/temporary.ts'

test('a taken port is stepped over, unless it was asked for', async () => {
  const port = await takenPort()
  const settings = { plugin: [], 'http.addr': '127.0.0.1', 'http.port': port, 'dashboard.port': 0 }
  const chosen = await frontSettings({ settings, isSet: (name) => name === 'dashboard.port' })
  expect(chosen['http.port']).toBeGreaterThan(port)

  const { code, stderr } = await keelson('devnet', '--http.port', String(port), '--dashboard.port', '0')
  expect(code).toBe(1)
  expect(stderr).toMatch(new RegExp(`^Fatal: signer-1 stopped: .*port ${port} .* in use: .* --http.port\n$`))
})

test('--datadir keeps the network, and the nodes stop even if the command is killed', async () => {
  const datadir = temporaryFolder()
  async function start(...flags) {
    const devnet = spawnDevnet('--datadir', datadir, '--notraffic', ...flags)
    onTestFinished(() => devnet.stop())
    return { devnet, ...(await devnet.member('signer-1')) }
  }
  const first = await start('--nodes', '1', '--period', '1')
  const [from, to] = await first.call('eth_accounts')
  const hash = await first.call('eth_sendTransaction', { from, to, value: '0x1' })
  const receipt = await first.devnet.until(() => first.call('eth_getTransactionReceipt', hash))
  await first.devnet.stop('SIGKILL')

  const changed = await keelson('devnet', '--datadir', datadir, '--period', '3')
  expect(changed).toMatchObject({ code: 1, stderr: expect.stringContaining('has a period of 1 s') })

  const second = await start()
  expect(second.devnet.output).toContain('1 node, a block every 1 s')
  expect(await second.call('eth_getTransactionReceipt', hash)).toEqual(receipt)
  const later = `0x${(Number(await second.call('eth_blockNumber')) + 3).toString(16)}`
  const block = await second.devnet.until(() => second.call('eth_getBlockByNumber', later, false))
  expect(block.transactions).toEqual([])
})

test.each([
  [2, 2, ['signer', 'signer']],
  [7, 3, ['signer', 'signer', 'signer', 'light', 'late', 'full', 'full']],
])('each of %i nodes dials only signers that start before it', (nodes, signers, kinds) => {
  const plans = planMembers({ nodes, signers, period: 1 })
  expect(plans.map(({ kind }) => kind)).toEqual(kinds)
  for (const [index, { dials }] of plans.entries()) {
    expect(dials.length > 0).toBe(index > 0)
    for (const dialled of dials) expect(dialled).toBeLessThan(Math.min(index, signers))
  }
})
