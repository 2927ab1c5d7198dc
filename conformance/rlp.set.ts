import { throws } from 'node:assert/strict'
import { fromHex } from '../src/primitives/bytes.ts'
import { DecodeError, decodeRlp } from '../src/primitives/rlp-decode.ts'
import { encodeRlp, type RlpValue } from '../src/primitives/rlp-encode.ts'
import type { ConformanceSet } from './set.ts'
import { unitCases } from './support/files.ts'
import { expectSame } from './support/fixtures.ts'

type Input = string | number | Input[]

/** Text that starts with `#` is a decimal number. */
function rlpValueOf(input: Input): RlpValue {
  if (Array.isArray(input)) return input.map(rlpValueOf)
  if (typeof input === 'number') return input
  return input.startsWith('#') ? BigInt(input.slice(1)) : Buffer.from(input)
}

function check(vector: { in: Input; out: string }): void {
  const encoding = fromHex(vector.out)
  if (vector.in === 'INVALID') {
    throws(() => decodeRlp(encoding), DecodeError)
    return
  }
  expectSame('the encoding', encodeRlp(rlpValueOf(vector.in)), encoding)
  expectSame('the encoding of what was decoded', encodeRlp(decodeRlp(encoding)), encoding)
}

export default { name: 'unit/rlp', cases: () => unitCases('RLPTests', check) } satisfies ConformanceSet
