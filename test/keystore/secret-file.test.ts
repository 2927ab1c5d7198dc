import { readFileSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { loadOrCreateJwtSecret, loadOrCreateNodeKey, parsePrivateKey } from '../../src/keystore/secret-file.ts'
import { seededRandom } from '../../src/runtime/random.ts'
import { SAVED_FORMS, temporaryFile } from '../support/saved-forms.ts'
import { temporaryFolder } from '../support/temporary.ts'
import { thrownBy } from '../support/thrown.ts'

const HEX = 'abcdef12'.repeat(8)
const LOADERS = [loadOrCreateJwtSecret, loadOrCreateNodeKey]

test.each(Object.entries(SAVED_FORMS))(
  'a secret saved as %s may have 0x, capitals, spaces and a newline',
  (_, save) => {
    for (const text of [HEX, `0x${HEX}\n`, ` 0X${HEX.toUpperCase()} \n\n`]) {
      for (const load of LOADERS) expect(load(temporaryFile(save(text)), seededRandom(1)).toString('hex')).toBe(HEX)
    }
  },
)

test.each([HEX.slice(2), `${HEX}00`, `${HEX.slice(1)}g`, ''])(
  'a bad secret is refused, kept and not quoted (%#)',
  (text) => {
    const path = temporaryFile(text)
    for (const load of LOADERS) {
      const error = thrownBy(() => load(path, seededRandom(1)))
      expect(error.code).toBe('BAD_SECRET')
      expect(error.message).toContain(`${path} must hold 64 hex digits`)
      expect(error.message).not.toContain('abcdef12')
    }
    expect(readFileSync(path, 'utf8')).toBe(text)
  },
)

test.each(LOADERS)('%o makes a private file once', (load) => {
  const path = join(temporaryFolder(), 'new', 'secret')
  expect(load(path, seededRandom(1))).toEqual(seededRandom(1).bytes(32))
  expect(load(path, seededRandom(2))).toEqual(seededRandom(1).bytes(32))
  expect(statSync(path).mode & 0o777).toBe(0o600)
})

test.each(['00', 'ff'])('a key of all %s is not on the curve', (byte) => {
  expect(() => parsePrivateKey(byte.repeat(32), '--nodekeyhex')).toThrow('--nodekeyhex is outside the range')
})
