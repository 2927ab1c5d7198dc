import { precompilesAt } from '../src/evm/precompiles/index.ts'
import { wordOfBigInt } from '../src/evm/word.ts'
import { fromHex } from '../src/primitives/bytes.ts'
import { BLANK_HEADER } from '../src/primitives/header.ts'
import { rulesAt } from '../src/primitives/rules.ts'
import { expectDefined } from '../src/runtime/errors.ts'
import type { Case, ConformanceSet } from './set.ts'
import { filesIn, readJson } from './support/files.ts'
import { configOf, expectSame } from './support/fixtures.ts'

/** A vector for bad input has no `Expected`. */
interface Vector {
  readonly Name: string
  readonly Input: string
  readonly Expected?: string
  readonly Gas: number
}

const FOLDER = 'consensus/precompiles'
const SUFFIX = '.json.gz'

/** By file name, in lower case and without `fail-`. */
const TARGETS: Record<string, readonly [address: bigint, fork: string]> = {
  ecrecover: [0x01n, 'Osaka'],
  modexp: [0x05n, 'Byzantium'],
  modexp_eip2565: [0x05n, 'Berlin'],
  modexp_eip7883: [0x05n, 'Osaka'],
  bn256add: [0x06n, 'Osaka'],
  bn256scalarmul: [0x07n, 'Osaka'],
  bn256pairing: [0x08n, 'Osaka'],
  blake2f: [0x09n, 'Osaka'],
  pointevaluation: [0x0an, 'Osaka'],
  blsg1add: [0x0bn, 'Osaka'],
  blsg1mul: [0x0cn, 'Osaka'],
  blsg1multiexp: [0x0cn, 'Osaka'],
  blsg2add: [0x0dn, 'Osaka'],
  blsg2mul: [0x0en, 'Osaka'],
  blsg2multiexp: [0x0en, 'Osaka'],
  blspairing: [0x0fn, 'Osaka'],
  blsmapg1: [0x10n, 'Osaka'],
  blsmapg2: [0x11n, 'Osaka'],
  p256verify: [0x100n, 'Osaka'],
}

function casesOf(file: string): Case[] {
  const title = file.slice(0, -SUFFIX.length)
  const [address, fork] = expectDefined(TARGETS[title.replace('fail-', '').toLowerCase()], `the address for ${file}`)
  const precompiles = precompilesAt(rulesAt(configOf(fork), BLANK_HEADER))
  const precompile = expectDefined(precompiles.get(wordOfBigInt(address)), `the precompile for ${file}`)
  return readJson<Vector[]>(`${FOLDER}/${file}`).map((vector) => ({
    name: `${title}:${vector.Name}`,
    fork,
    run() {
      const input = fromHex(vector.Input)
      const output = precompile.run(input)
      if (vector.Expected === undefined) {
        if (output) throw new Error('bad input was accepted')
        return
      }
      expectSame('the output', output, vector.Expected)
      expectSame('the gas', precompile.gas(input), vector.Gas)
    },
  }))
}

export default { name: 'precompiles', parts: () => filesIn(FOLDER, SUFFIX), cases: casesOf } satisfies ConformanceSet
