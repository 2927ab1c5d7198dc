import { expect, test } from 'vitest'
import { MAX_CAREFUL_VALUES, membersOf, parseRequestJson, withExactIntegers } from '../../src/rpc/request-json.ts'

test.each([
  '"a:b"',
  ' [ -0 , 1.50 , [ ] , { } , true , null ] ',
  '{"a":"}\\"]:","\\u0061":{"b":[1e3,{"c":"\\\\"}]},"":0}',
  '{"__proto__":{"polluted":-1},"1":1,"0":0}',
])('%s is parsed as JSON.parse parses it', (part) => {
  // The long number calls for the careful parser.
  const text = `[${part},9007199254740993]`
  const [value, expected] = [parseRequestJson(text), JSON.parse(text)]
  expect(value).toStrictEqual(expected)
  expect(JSON.stringify(value)).toBe(JSON.stringify(expected))
})

test('repeats and long integers can be had back', () => {
  const [object] = parseRequestJson('[{"a":1,"b":{"c":[9007199254740993]},"a":2}]')
  expect(membersOf(object).map(([name]) => name)).toEqual(['a', 'b', 'a'])
  expect(withExactIntegers(object)).toEqual({ a: 2, b: { c: [9007199254740993n] } })
})

test('only a request that needs the careful parser has its lower limit', () => {
  const withFirst = (first) => `[${first}${',-1.5'.repeat(MAX_CAREFUL_VALUES)}]`
  expect(parseRequestJson(withFirst('{"url":"http://a:1"}'))).toHaveLength(MAX_CAREFUL_VALUES + 1)
  expect(() => parseRequestJson(withFirst('{"a":1,"a":2}'))).toThrow(`at most ${MAX_CAREFUL_VALUES} values`)
})

test('deep nesting and long strings need no stack', () => {
  expect(parseRequestJson(`${'['.repeat(50_000)}9007199254740993${']'.repeat(50_000)}`)).toHaveLength(1)
  expect(parseRequestJson(`[9007199254740993,"${'\\n'.repeat(2_500_000)}"]`)[1]).toHaveLength(2_500_000)
})
