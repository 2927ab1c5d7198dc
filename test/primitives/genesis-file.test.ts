import { describe, expect, test } from 'vitest'
import { parseEditedJson } from '../../src/primitives/exact-json.ts'
import { readGenesisFile } from '../../src/primitives/genesis-file.ts'
import { parseGenesis } from '../../src/primitives/genesis-json.ts'
import { JsonScanner } from '../../src/primitives/json-scanner.ts'
import { KiB, MiB } from '../../src/runtime/units.ts'
import { SAVED_FORMS, temporaryFile } from '../support/saved-forms.ts'
import { thrownBy } from '../support/thrown.ts'

const [A, B] = ['aa', 'bb'].map((byte) => byte.repeat(20))
const GETH = '"config":{"chainId":7},"difficulty":1,"gasLimit":1'
const BESU = '"config":{"chainId":7,"londonBlock":0},"difficulty":1,"gasLimit":1'
const read = (text) => readGenesisFile(temporaryFile(text))

describe('the scanner', () => {
  function scan(text, pieceLength) {
    const json = new JsonScanner(text.match(new RegExp(`[^]{1,${pieceLength}}`, 'g')).values())
    const value = json.value()
    json.end()
    return value
  }
  const lengths = [1, 2, 3, 5, 1000]

  test.each([
    '{"a":[1,-2.5e3,true,false,null,{}],"b":{"":[[],"é😀"]},"a":0,"__proto__":1}',
    '{"\\u0061\\"\\\\":"\\n\\\\","big":123456789012345678901234567890}',
    '// one\n{ /* two **/ "a" /*/ */ : "/* // ,]" , /**/ "b":[1,],\t} // three',
    '[0] /* open',
  ])('reads %j as the parser does, wherever the pieces end', (text) => {
    for (const length of lengths) expect(scan(text, length)).toEqual(parseEditedJson(text))
  })

  test.each([
    ['{\n"a":1\n"b":2}', "expected ',' or '}' on line 3"],
    ['{\n\na:1}', 'expected a name in double quotes on line 3'],
    ['{"a" 1}', "expected ':' on line 1"],
    ['[1,,2]', 'expected a value'],
    ['[01,2]', 'expected a value'],
    ['[0x1,2]', 'expected a value'],
    ['[1 / 2]', "expected ',' or ']'"],
    ['["a\nb"]', 'a string is not closed'],
    ['["\\x"]', 'a bad character'],
    ['["\t"]', 'a bad character'],
    ['{"a":[1,\n', 'it ends too soon on line 2'],
    ['["a\\"', 'it ends too soon'],
    ['{} {}', 'there is more after its end'],
    ['secret', 'it does not start with a brace'],
  ])('refuses %j, as the parser does', (text, message) => {
    expect(() => parseEditedJson(text)).toThrow('not valid JSON')
    for (const length of lengths) expect(() => scan(text, length)).toThrow(message)
  })
})

describe('a file reads as its parsed JSON does', () => {
  const outcome = (work) => {
    try {
      return work()
    } catch (error) {
      return error.message.replace(/^genesis[^:]*: /, '')
    }
  }
  const allocs = [
    `"alloc":{"${A}":{"storage":{"1":"2","0x01":"3","4":"5","0x4":"0","6":null},"balance":1,"note":[{"a":1}]}}`,
    `"alloc":{"${A}":{"balance":1,"storage":{"1":"2"}},"${B}":{"code":"00"},"0x${A.toUpperCase()}":{"balance":2}}`,
    `"alloc":{"${A}":{"balance":1,"storage":{"1":"2"},"Storage":{"3":"4"}},"${B}":null,"comment":null}`,
    `"alloc":{"${A}":{"balance":1,"storage":{"1":"2"},"storage":null}}`,
    `"alloc":{"${A}":{"balance":"x"}},"ALLOC":{"${B}":{"balance":1}}`,
    `"alloc":{"${A}":{"balance":1}},"alloc":null`,
    `"alloc":{"${A}":{"nonce":"0x10"}}`,
    `"alloc":{"${A}":{"balance":1,"nonce":"10"}}`,
    `"alloc":{"${A}":{"balance":1,"storage":[]}}`,
    `"alloc":{"${A}":{"balance":1,"storage":{"zz":"1"}}}`,
    `"alloc":{"${A}":{"balance":1,"storage":{"1":{}}}}`,
    `"alloc":{"${A}":{"balance":1,"storge":{}}}`,
    `"alloc":{"${A}":5}`,
    `"alloc":"none"`,
    `"aloc":{}`,
  ]

  test.each(allocs)('%s', (alloc) => {
    for (const text of [GETH, BESU].flatMap((rest) => [`{${rest},${alloc}}`, `{${alloc},${rest}}`])) {
      expect(outcome(() => read(text))).toEqual(outcome(() => parseGenesis(parseEditedJson(text))))
    }
  })
})

test('a config that comes last still decides how the accounts are read', () => {
  const [noBalance, decimalNonce] = ['"nonce":"0x1"', '"balance":1,"nonce":"10"'].map((a) => `"alloc":{"${A}":{${a}}}`)
  expect(read(`{${noBalance},${BESU}}`).alloc).toMatchObject([{ balance: 0n, nonce: 1n }])
  expect(() => read(`{${noBalance},${GETH}}`)).toThrow('balance is missing')
  expect(read(`{${decimalNonce},${GETH}}`).alloc).toMatchObject([{ nonce: 10n }])
  expect(() => read(`{${decimalNonce},${BESU}}`)).toThrow('is hex to Besu')
})

test.each(Object.entries(SAVED_FORMS))('lines are counted, and characters kept, across chunks of %s', (_, save) => {
  const lines = 64 * KiB
  const padded = (rest) => save(`{${'//😀\n'.repeat(lines)}${rest}}`)
  expect(read(padded(`${GETH},"alloc":{"${A}":{"balance":9}}`)).alloc).toMatchObject([{ balance: 9n }])
  expect(() => read(padded('?'))).toThrow(`on line ${lines + 1}`)
})

test('a file that stops being text far in is refused as such', () => {
  const bytes = Buffer.concat([Buffer.from(`{${' '.repeat(200 * KiB)}`), Buffer.of(0xff)])
  expect(thrownBy(() => read(bytes)).code).toBe('FILE_NOT_TEXT')
})

test.each([
  ['characters in one value', 16 * MiB, (count) => `"note":"${'a'.repeat(count - 2)}"`],
  ['levels of nesting', 512, (count) => `"note":${'['.repeat(count - 1)}${']'.repeat(count - 1)}`],
  ['keys in one object', 10_000, (count) => '"note":0,'.repeat(count - 4).slice(0, -1)],
  ['values', 100_000, (count) => `"config":{"chainId":7,"note":[${'0,'.repeat(count - 5)}]}`],
])('the limit on %s', (what, limit, member) => {
  const fileWith = (count) => read(`{${GETH},"alloc":{},${member(count)}}`)
  expect(fileWith(limit).config.chainId).toBe(7n)
  expect(() => fileWith(limit + 1)).toThrow(`over ${limit} ${what}`)
})
