import { dirname } from 'node:path'
import { expect, test } from 'vitest'
import { decodeResult, encodeArguments } from '../../src/plugins/console/quantities.ts'
import { runScript } from '../../src/plugins/console/script.ts'
import { toHex } from '../../src/primitives/bytes.ts'
import { toExactJson } from '../../src/primitives/exact-json.ts'
import { spawnKeelson } from '../support/node.ts'
import { SAVED_FORMS, temporaryFile } from '../support/saved-forms.ts'
import { temporaryFolder } from '../support/temporary.ts'
import { servingNode } from './served.ts'

const attach = (...args) => spawnKeelson(['attach', '--datadir', temporaryFolder(), ...args])

test('--exec reads properties and calls methods over each transport', async () => {
  const node = await servingNode()
  await node.importBlocks(node.maker.extend(2))
  const code = `[eth.blockNumber, eth.getBlock(2).hash, eth.getBalance('${toHex(node.maker.accounts[1].address)}')]`
  for (const endpoint of [node.urls.ipc, node.urls.http, node.urls.ws]) {
    const { stdout, stderr } = await attach(endpoint, '--exec', code).finished
    expect(stdout.replace(/\s/g, '') + stderr).toBe(`[2,"${toHex(node.maker.head.hash)}",${10n ** 27n}]`)
  }
})

test('piped lines run in order, with await, a preloaded script and the viem client', async () => {
  const { urls } = await servingNode({ ipcpath: 'keelson.ipc' }, { datadir: temporaryFolder() })
  const script = temporaryFile(SAVED_FORMS['UTF-16 as PowerShell saves it']('function twice(x) {\n return 2 * x\n}\n'))
  const { child, finished } = spawnKeelson(['attach', '--datadir', dirname(urls.ipc), '--preload', script])
  const lines = ['const id = await client.getChainId()', 'twice(', 'id)', 'eth.nothing()', 'admin.peers.length']
  child.stdin.end([...lines, 'Object.keys(eth).includes("getLogs")', 'web3.toWei(1.5, "gwei")'].join('\n'))
  const { code, stdout } = await finished
  expect(stdout.trim().split('\n')).toEqual([
    '2674',
    expect.stringContaining('eth_nothing does not exist'),
    '0',
    'true',
    '1500000000',
  ])
  expect(code).toBe(1)
})

test('a failure is one line and an exit code', async () => {
  const absent = await attach('--exec', '1').finished
  expect(absent).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^Fatal: cannot reach .*keelson.ipc: no node.*\n$/),
  })
  const refused = await attach((await servingNode()).urls.http, '--exec', 'eth.getBalance("0x1")').finished
  expect(refused).toMatchObject({
    code: 1,
    stdout: '',
    stderr: expect.stringMatching(/^Fatal: invalid argument 0.*\n$/),
  })
})

test('code with await gives the value of its last statement', async () => {
  expect(await runScript('await 1 + 1;', 'test')).toBe(2)
  expect(await runScript('const a = await "x;y"\nif (a) { await a }\n[a].length; a + a', 'test')).toBe('x;yx;y')
  await expect(runScript('await )', 'test')).rejects.toThrow()
  expect(toExactJson([2n ** 64n, '1']).replace(/\s/g, '')).toBe('[18446744073709551616,"1"]')
})

test('numbers become quantities only where a method wants them', () => {
  expect(encodeArguments('eth_feeHistory', [4, 'latest', [50]])).toEqual(['0x4', 'latest', [50]])
  expect(encodeArguments('eth_call', [{ value: '16', gas: 16, data: '0x10' }])).toEqual([
    { value: '0x10', gas: '0x10', data: '0x10' },
  ])
  expect(encodeArguments('debug_traceBlockByNumber', [16, { limit: 16 }])).toEqual(['0x10', { limit: 16 }])
  expect(encodeArguments('hello_add', [16, 16n])).toEqual([16, '0x10'])
  const block = { parentHash: '0x1', nonce: '0xff', number: '0x2', transactions: [{ nonce: '0xff', value: '0x3' }] }
  expect(decodeResult('eth_getBlockByHash', block)).toEqual({
    ...block,
    number: 2,
    transactions: [{ nonce: 255, value: 3n }],
  })
})
