import { rejects } from 'node:assert/strict'
import { decryptKey } from '../src/keystore/key-file.ts'
import { typedPassword } from '../src/keystore/password.ts'
import { addressOf, publicKeyOf } from '../src/primitives/secp256k1.ts'
import type { Case, ConformanceSet } from './set.ts'
import { readJson, unitCases } from './support/files.ts'
import { expectSame } from './support/fixtures.ts'

interface Vector {
  readonly json: unknown
  readonly password: string
  /** Some are written without their leading zeros. */
  readonly priv: string
}

async function check({ json, password, priv }: Vector): Promise<void> {
  expectSame('the key', await decryptKey(json, typedPassword(password)), priv.padStart(64, '0'))
}

function* cases(): Iterable<Case> {
  yield* unitCases('KeyStoreTests', check)
  for (const path of ['keystore/v1_test_vector.json', 'keystore/v3_test_vector.json']) {
    for (const [name, vector] of Object.entries(readJson<Record<string, Vector>>(path))) {
      yield { name: `${path}:${name}`, run: () => check(vector) }
    }
  }
  const name = 'keystore/very-light-scrypt.json'
  yield {
    name,
    async run() {
      const json = readJson<{ address: string }>(name)
      expectSame('the address', addressOf(publicKeyOf(await decryptKey(json, typedPassword('')))), json.address)
      await rejects(decryptKey(json, typedPassword('wrong')), { code: 'WRONG_PASSWORD' })
    },
  }
}

export default { name: 'unit/keystore', cases } satisfies ConformanceSet
