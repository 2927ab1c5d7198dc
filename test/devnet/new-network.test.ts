import { readdirSync, readFileSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { parse } from 'smol-toml'
import { expect, test } from 'vitest'
import { parseHosts } from '../../src/plugins/new-network/hosts.ts'
import { keelson, LOOPBACK_FLAGS, spawnKeelson } from '../support/node.ts'
import { temporaryFolder } from '../support/temporary.ts'

test('each member gets private keys, and a config that runs as it is', async () => {
  const folder = join(temporaryFolder(), 'net')
  const funded = `0x${'ab'.repeat(20)}`
  const flags = [
    '--hosts',
    '127.0.0.1,127.0.0.1',
    '--signers',
    '1',
    '--period',
    '1',
    '--chainid',
    '77',
    '--fund',
    funded,
  ]
  const args = ['network', 'new', folder, ...flags, '--accountkeys']
  expect(await keelson(...args)).toMatchObject({ code: 0, stdout: expect.stringContaining('Chain ID 77') })
  expect(readdirSync(folder)).toEqual(['genesis.json', 'node-2', 'signer-1'])
  for (const name of readdirSync(folder, { recursive: true })) expect(statSync(join(folder, name)).mode & 0o77).toBe(0)
  const read = (...path) => readFileSync(join(folder, ...path), 'utf8')
  const { config, alloc } = JSON.parse(read('node-2', 'genesis.json'))
  expect(config).toMatchObject({ chainId: 77, clique: { period: 1 }, osakaTime: 0, accountKeyBlock: 0 })
  expect(alloc).toHaveProperty(funded)

  const cwd = join(folder, 'signer-1')
  expect((await spawnKeelson(['--config', 'config.toml', 'init', 'genesis.json'], { cwd }).finished).code).toBe(0)
  // It is kept from dialling the other member's port, which is not this test's.
  const signer = spawnKeelson(['--config', 'config.toml', ...LOOPBACK_FLAGS, '--staticnodes=', '--trustednodes='], {
    cwd,
  })
  const [, key] = await signer.logged(/enode:\/\/(\w+)@/)
  expect(parse(read('node-2', 'config.toml'))).toMatchObject({
    port: 30304,
    staticnodes: [`enode://${key}@127.0.0.1:30303`],
  })
  await signer.logged(/Sealed a block/)

  const nodeKey = read('signer-1', 'nodekey')
  expect(await keelson(...args)).toMatchObject({ code: 1, stderr: expect.stringContaining('is not empty') })
  expect(read('signer-1', 'nodekey')).toBe(nodeKey)
})

test('a bad request leaves nothing behind', async () => {
  const parent = temporaryFolder()
  const result = await keelson('network', 'new', join(parent, 'net'), '--hosts', 'a', '--signers', '2')
  expect(result).toMatchObject({ code: 1, stderr: 'Fatal: --signers 2 needs as many --hosts\n' })
  expect(readdirSync(parent)).toEqual([])
})

test('hosts are names or addresses, with optional ports', () => {
  expect(parseHosts(['DB.example:7', 'fd00::1', '[fd00::1]', '[fd00::2]:9'], 100)).toEqual([
    { host: 'db.example', port: 7 },
    { host: 'fd00::1', port: 100 },
    { host: 'fd00::1', port: 101 },
    { host: 'fd00::2', port: 9 },
  ])
  for (const bad of [[], ['a:0'], ['a:65536'], ['10.0.0.256'], ['http://a'], ['a b'], ['[x]'], ['a:1', 'a:1']]) {
    expect(() => parseHosts(bad, 100)).toThrow('--hosts')
  }
})
