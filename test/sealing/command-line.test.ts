import { readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { importAccount } from '../../src/keystore/keystore.ts'
import { typedPassword } from '../../src/keystore/password.ts'
import { keyOf, toHex } from '../../src/primitives/bytes.ts'
import { genesisToJson } from '../../src/primitives/genesis-json.ts'
import { ChainMaker } from '../../src/testing/chain-maker.ts'
import { eventually, simulatedEnvironment } from '../../src/testing/index.ts'
import { keelson, LOOPBACK_FLAGS, nodeForTest, spawnKeelson } from '../support/node.ts'
import { SAVED_FORMS, temporaryFile } from '../support/saved-forms.ts'
import { temporaryFolder } from '../support/temporary.ts'
import { transfer } from '../support/transactions.ts'

const PASSWORD = 'open sésame'

async function keystoreWith({ key }) {
  const keystore = temporaryFolder()
  await importAccount(keystore, key, typedPassword(PASSWORD), { ...simulatedEnvironment(), lightKdf: true })
  return keystore
}

test('keys are made, imported and listed, in private files', async () => {
  const datadir = temporaryFolder()
  const [account] = new ChainMaker().accounts
  const flags = ['--datadir', datadir, '--lightkdf']
  const making = spawnKeelson(['account', 'new', ...flags])
  making.child.stdin.end(`${PASSWORD}\n${PASSWORD}\n`)
  const made = await making.finished
  const [, address, path] = /key: +0x(\w{40})\n.*file: (.+)\n/.exec(made.stdout)
  expect(statSync(path).mode & 0o777).toBe(0o600)
  const imported = await keelson(
    'account',
    'import',
    temporaryFile(toHex(account.key)),
    '--password',
    temporaryFile('other'),
    ...flags,
  )
  expect(imported.stdout).toBe(`Address: {${keyOf(account.address)}}\n`)
  const { stdout } = await keelson('account', 'list', ...flags)
  expect(stdout).toMatch(
    new RegExp(`^Account #0: \\{${address}\\} keystore://.+\nAccount #1: \\{${keyOf(account.address)}\\} .+\n$`),
  )

  const password = temporaryFile(SAVED_FORMS['UTF-16 as PowerShell saves it'](`other\n${PASSWORD}\n`))
  const node = await nodeForTest({
    settings: { keystore: join(datadir, 'keystore'), unlock: ['1', address], password },
  })
  expect(await node.call('eth_accounts')).toEqual([toHex(account.address), `0x${address}`])
  expect(JSON.stringify([made, node.lines.map(({ message }) => message)])).not.toContain(PASSWORD)
})

test('no key is stored for two passwords that differ', async () => {
  const datadir = temporaryFolder()
  const making = spawnKeelson(['account', 'new', '--datadir', datadir])
  making.child.stdin.end('one\ntwo\n')
  expect(await making.finished).toMatchObject({ code: 1, stderr: expect.stringContaining('passwords differ') })
  expect(readdirSync(datadir)).toEqual([])
})

test('a node does not start with a key that it cannot, or should not, unlock', async () => {
  const maker = new ChainMaker()
  const [signer] = maker.signers
  const good = {
    keystore: await keystoreWith(signer),
    unlock: [toHex(signer.address)],
    password: temporaryFile(PASSWORD),
  }
  for (const [settings, words] of [
    [{ ...good, password: temporaryFile('wrong') }, 'cannot unlock'],
    [{ ...good, unlock: ['3'] }, 'no account #3'],
    [{ ...good, http: true, 'http.port': 0 }, '--allow-insecure-unlock'],
    [{ ...good, unlock: [], mine: true }, '--unlock'],
    [{ ...good, unlock: [toHex(signer.key)] }, /takes addresses of 40 hex digits$/],
  ]) {
    await expect(nodeForTest({ maker, settings })).rejects.toThrow(words)
  }
  const locked = await nodeForTest({ maker, settings: { keystore: good.keystore } })
  await expect(locked.call('eth_sign', toHex(signer.address), '0x')).rejects.toThrow('authentication needed')
  await expect(locked.call('eth_sign', toHex(maker.accounts[0].address), '0x')).rejects.toThrow('unknown account')
})

test('a signer that is killed loses no transaction that it accepted, and no block that it sealed', async () => {
  const maker = new ChainMaker({ period: 0 })
  const [signer] = maker.signers
  const datadir = temporaryFolder()
  await keelson('--datadir', datadir, 'init', temporaryFile(JSON.stringify(genesisToJson(maker.genesis))))
  const sealing = [
    '--mine',
    '--unlock',
    '0',
    '--keystore',
    await keystoreWith(signer),
    '--password',
    temporaryFile(PASSWORD),
  ]
  const serving = ['--http', '--http.port', '0', '--allow-insecure-unlock', '--log.format', 'json']
  const accepted = []
  const sealed = []

  for (const count of [7, 12, 0]) {
    const running = spawnKeelson(['--datadir', datadir, ...LOOPBACK_FLAGS, ...sealing, ...serving])
    const [url] = await running.logged(/http:\/\/127\.0\.0\.1:\d+/)
    const call = async (method, ...params) => {
      const body = JSON.stringify({ jsonrpc: '2.0', id: 1, method, params })
      return (
        await (await fetch(url, { method: 'POST', headers: { 'content-type': 'application/json' }, body })).json()
      ).result
    }
    for (const hash of accepted) await eventually(() => call('eth_getTransactionReceipt', hash))
    for (const { number, hash } of sealed) {
      expect((await call('eth_getBlockByNumber', `0x${number.toString(16)}`, false)).hash).toBe(hash)
    }
    for (let sent = 0; sent < count; sent++) {
      const tx = transfer(maker.accounts[0], accepted.length)
      accepted.push(await call('eth_sendRawTransaction', toHex(tx.raw)))
      expect(accepted.at(-1)).toBe(toHex(tx.hash))
    }
    running.child.kill('SIGKILL')
    const lines = (await running.finished).stderr.split('\n').filter((line) => line.includes('Sealed a block'))
    sealed.push(...lines.map((line) => JSON.parse(line)))
  }
  expect(sealed.length).toBeGreaterThan(0)
  expect(new Set(sealed.map(({ number }) => number)).size).toBe(sealed.length)
})
