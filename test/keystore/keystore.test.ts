import { createCipheriv, pbkdf2Sync } from 'node:crypto'
import { mkdirSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { basename, join } from 'node:path'
import { scrypt } from '@noble/hashes/scrypt.js'
import { decryptKeystoreJsonSync, encryptKeystoreJsonSync, Wallet } from 'ethers'
import { describe, expect, test } from 'vitest'
import { decryptKey } from '../../src/keystore/key-file.ts'
import { createAccount, importAccount, listAccounts, unlockAccount } from '../../src/keystore/keystore.ts'
import { readPasswordFile, typedPassword } from '../../src/keystore/password.ts'
import { fromHex, keyOf, toHex } from '../../src/primitives/bytes.ts'
import { keccak256 } from '../../src/primitives/keccak.ts'
import { simulatedEnvironment } from '../../src/testing/environment.ts'
import { SAVED_FORMS, temporaryFile } from '../support/saved-forms.ts'
import { temporaryFolder } from '../support/temporary.ts'

const KEY = Buffer.alloc(32, 5)
const WALLET = new Wallet(toHex(KEY))
const ADDRESS = fromHex(WALLET.address)
const PASSWORD = typedPassword('sesame')

const light = () => ({ ...simulatedEnvironment(), lightKdf: true })
const ethersFile = (password) => encryptKeystoreJsonSync(WALLET, password, { scrypt: { N: 4 } })
const ethersJson = (password) => JSON.parse(ethersFile(password))
const macOf = (derived, ciphertext) => keyOf(keccak256(Buffer.concat([derived.subarray(16), ciphertext])))

describe('a keystore folder', () => {
  test('gets private files, named as geth names them, that ethers opens', async () => {
    const folder = join(temporaryFolder(), 'keystore')
    expect(listAccounts(folder)).toEqual([])
    const { address, path } = await createAccount(folder, PASSWORD, light())
    expect(basename(path)).toBe(`UTC--2026-01-01T00-00-00.000000000Z--${keyOf(address)}`)
    expect([folder, path].map((made) => statSync(made).mode & 0o777)).toEqual([0o700, 0o600])
    const opened = decryptKeystoreJsonSync(readFileSync(path, 'utf8'), 'sesame')
    expect(fromHex(opened.address)).toEqual(address)
    expect(toHex(await unlockAccount(folder, address, PASSWORD))).toBe(opened.privateKey)
  })

  test("uses geth's full strength unless asked not to", async () => {
    const { path } = await importAccount(temporaryFolder(), KEY, PASSWORD, simulatedEnvironment())
    expect(JSON.parse(readFileSync(path, 'utf8')).crypto.kdfparams).toMatchObject({ n: 262_144, r: 8, p: 1 })
  })

  test('lists keys oldest first, passes over other files, and holds a key once', async () => {
    const folder = temporaryFolder()
    const options = light()
    const first = await importAccount(folder, KEY, PASSWORD, options)
    await options.clock.advance(1)
    const second = await createAccount(folder, PASSWORD, options)
    for (const name of ['.hidden', 'backup~']) writeFileSync(join(folder, name), ethersFile(''))
    writeFileSync(join(folder, 'README'), 'not a key')
    mkdirSync(join(folder, 'old'))
    await expect(importAccount(folder, KEY, PASSWORD, options)).rejects.toMatchObject({ code: 'ACCOUNT_EXISTS' })
    expect(listAccounts(folder)).toEqual([first, second])
    await expect(unlockAccount(folder, Buffer.alloc(20), PASSWORD)).rejects.toMatchObject({
      code: 'UNKNOWN_ACCOUNT',
      message: expect.stringContaining('README is not valid JSON'),
    })
  })

  test.each(Object.entries(SAVED_FORMS))('opens a key from ethers, saved as %s', async (_, save) => {
    const folder = temporaryFolder()
    writeFileSync(join(folder, 'key.json'), save(`${ethersFile('sesame')}\n`))
    expect(await unlockAccount(folder, ADDRESS, PASSWORD)).toEqual(KEY)
    await expect(unlockAccount(folder, ADDRESS, typedPassword('Sesame'))).rejects.toMatchObject({
      code: 'WRONG_PASSWORD',
      message: `cannot unlock ${join(folder, 'key.json')}: the password is wrong`,
    })
  })
})

describe('a key file', () => {
  test('may use scrypt parameters that OpenSSL refuses', async () => {
    const json = ethersJson('sesame')
    Object.assign(json.Crypto.kdfparams, { n: 2 ** 16, r: 1, p: 1 })
    const derived = scrypt('sesame', fromHex(json.Crypto.kdfparams.salt), { N: 2 ** 16, r: 1, p: 1 })
    const iv = fromHex(json.Crypto.cipherparams.iv)
    const ciphertext = createCipheriv('aes-128-ctr', derived.subarray(0, 16), iv).update(KEY)
    Object.assign(json.Crypto, { ciphertext: keyOf(ciphertext), mac: macOf(derived, ciphertext) })
    expect(await decryptKey(json, PASSWORD)).toEqual(KEY)
  })

  test('may be of version 1, and use PBKDF2', async () => {
    const [salt, iv] = [Buffer.alloc(32, 1), Buffer.alloc(16, 2)]
    const derived = pbkdf2Sync('sesame', salt, 10, 32, 'sha256')
    const cipher = createCipheriv('aes-128-cbc', keccak256(derived.subarray(0, 16)).subarray(0, 16), iv)
    const ciphertext = Buffer.concat([cipher.update(KEY), cipher.final()])
    const Crypto = {
      cipher: 'aes-128-cbc',
      cipherparams: { iv: keyOf(iv) },
      ciphertext: keyOf(ciphertext),
      kdf: 'pbkdf2',
      kdfparams: { c: 10, dklen: 32, prf: 'hmac-sha256', salt: keyOf(salt) },
      mac: macOf(derived, ciphertext),
    }
    expect(await decryptKey({ version: '1', Crypto }, PASSWORD)).toEqual(KEY)
  })

  test.each([
    [(json) => Object.assign(json, { version: 4 }), 'version must be 3 or 1'],
    [(json) => Object.assign(json.Crypto, { kdf: 'argon2' }), 'kdf must be scrypt or pbkdf2'],
    [(json) => Object.assign(json.Crypto.kdfparams, { n: 2 ** 30 }), 'more memory or time'],
    [(json) => Object.assign(json.Crypto.kdfparams, { p: 2 ** 30 }), 'more memory or time'],
    [(json) => Object.assign(json.Crypto.kdfparams, { n: 1000 }), 'a power of two'],
    [(json) => Object.assign(json.Crypto.kdfparams, { dklen: 16 }), 'dklen must be at least 32'],
    [(json) => Object.assign(json.Crypto.cipherparams, { iv: '00'.repeat(16) }), 'not the address of the key inside'],
  ])('is refused when damaged: $1', async (damage, expected) => {
    const json = ethersJson('sesame')
    damage(json)
    await expect(decryptKey(json, PASSWORD)).rejects.toThrow(expected)
  })
})

describe('a password file', () => {
  const opens = (password, contents, index) =>
    decryptKey(ethersJson(password), readPasswordFile(temporaryFile(contents), index))

  test.each(Object.entries(SAVED_FORMS))('saved as %s gives a line for each account', (_, save) => {
    const path = temporaryFile(save('one\n\ntrès secret\n\n'))
    const typed = [0, 1, 2, 3].map((index) => readPasswordFile(path, index).typed.toString())
    expect(typed).toEqual(['one', '', 'très secret', 'très secret'])
  })

  test.each(Object.entries(SAVED_FORMS))(
    'saved as %s opens a key made by typing, or by geth from that file',
    async (_, save) => {
      const contents = save('sesame\n')
      const asGethReadsIt = contents.subarray(0, contents.indexOf('\n')).toString('latin1').replace(/\r$/, '')
      expect(await opens('sesame', contents)).toEqual(KEY)
      expect(await opens(Buffer.from(asGethReadsIt, 'latin1'), contents)).toEqual(KEY)
    },
  )

  test('may be empty, have stray or intended spaces, or be in an old code page', async () => {
    const latin1 = Buffer.from('très', 'latin1')
    for (const [password, contents] of [
      ['', ''],
      ['sesame', 'sesame \r\n'],
      [' sesame', ' sesame'],
      [latin1, latin1],
      ['très', latin1],
      ['très', 'très'.normalize('NFD')],
    ]) {
      expect(await opens(password, contents)).toEqual(KEY)
    }
  })
})
