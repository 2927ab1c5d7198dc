import { expect, test } from 'vitest'
import { membersOf, parseRequestJson, withExactIntegers } from '../../src/rpc/request-json.ts'

test.each([
  '-1',
  '"a:b"',
  ' [ -0 , 1.50 , [ ] , { } , true , null ] ',
  '{"a":"}\\"]:","\\u0061":{"b":[1e3,{"c":"\\\\"}]},"":0}',
  '{"__proto__":{"polluted":-1},"1":1,"0":0}',
])('%s is parsed as JSON.parse parses it', (text) => {
  const [value, expected] = [parseRequestJson(text), JSON.parse(text)]
  expect(value).toStrictEqual(expected)
  expect(JSON.stringify(value)).toBe(JSON.stringify(expected))
})

test('repeats and long integers can be had back', () => {
  const [object] = parseRequestJson('[{"a":1,"b":{"c":[9007199254740993]},"a":2}]')
  expect(membersOf(object).map(([name]) => name)).toEqual(['a', 'b', 'a'])
  expect(withExactIntegers(object)).toEqual({ a: 2, b: { c: [9007199254740993n] } })
})

test('deep nesting and long strings need no stack', () => {
  expect(parseRequestJson(`${'['.repeat(100_000)}-1${']'.repeat(100_000)}`)).toHaveLength(1)
  expect(parseRequestJson(`[-1,"${'\\n'.repeat(2_500_000)}"]`)[1]).toHaveLength(2_500_000)
})
