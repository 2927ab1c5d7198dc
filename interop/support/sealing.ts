import { mkdirSync } from 'node:fs'
import { join } from 'node:path'
import { encryptKey } from '../../src/keystore/key-file.ts'
import { typedPassword } from '../../src/keystore/password.ts'
import { toHex } from '../../src/primitives/bytes.ts'
import { systemRandom } from '../../src/runtime/random.ts'
import type { TestAccount } from '../../src/testing/block-filler.ts'
import type { Lab } from './lab.ts'

/** Flags that let geth or Keelson seal as this signer. */
export async function sealingFlags(lab: Lab, { key, address }: TestAccount): Promise<string[]> {
  const name = toHex(address)
  const password = lab.write('password', 'secret')
  const keyFile = await encryptKey(key, typedPassword('secret'), { random: systemRandom, lightKdf: true })
  mkdirSync(join(lab.folder, name))
  lab.write(join(name, 'key'), JSON.stringify(keyFile))
  return ['--keystore', join(lab.folder, name), '--unlock', name, '--password', password, '--miner.etherbase', name]
}
