// `JSON.parse` drops a repeated member and rounds a long number. geth sees both, so they are kept beside the value.
import { parseExactJson } from '../primitives/exact-json.ts'
import { RpcCode, RpcError } from './errors.ts'
import { hasMoreValuesThan } from './json-size.ts'

/** `text` is the value as it was written. It is there for an `id` or a long integer that would lose digits. */
export type Member = readonly [name: string, value: unknown, text?: string]

/** A long integer, or an `id` that may not be written back as it came. A match inside a string only costs time. */
const ODD_NUMBER = /[:,[]\s*-?\d{16}|"(?:i|\\u00[46]9)(?:d|\\u00[46]4)"\s*:\s*(?:-0|-?\d+[.e])/i
const STRING = /"[^"\\]*(?:\\.[^"\\]*)*"/g
const TOKEN = new RegExp(`${STRING.source}|[{}[\\]]|[^\\s,:{}[\\]"]+`, 'g')
/** Past what any request may nest. Deeper data is left to the careful parser, which needs no stack. */
const MAX_COUNTED_LEVELS = 128
/** The careful parser is slow: it takes about as long for this many as `JSON.parse` for the largest request. */
export const MAX_CAREFUL_VALUES = 100_000

const writtenMembers = new WeakMap<object, readonly Member[]>()

interface OpenValue {
  readonly start: number
  /** In an object, names and values take turns. */
  readonly items: unknown[]
  readonly texts: string[]
  hasOddNumber: boolean
}

function closeObject({ items, texts, hasOddNumber }: OpenValue): object {
  const members: Member[] = []
  for (let at = 1; at < items.length; at += 2) members.push([items[at - 1] as string, items[at], texts[at] as string])
  const object = Object.fromEntries(members)
  if (hasOddNumber || members.length > Object.keys(object).length) writtenMembers.set(object, members)
  return object
}

/** The text must be valid JSON. */
function parseCarefully(text: string): unknown {
  const outer: OpenValue[] = []
  let open: OpenValue = { start: 0, items: [], texts: [], hasOddNumber: false }
  for (const { 0: token, index } of text.matchAll(TOKEN)) {
    if (token === '{' || token === '[') {
      outer.push(open)
      open = { start: index, items: [], texts: [], hasOddNumber: false }
    } else if (token === '}' || token === ']') {
      const closed = open
      open = outer.pop() as OpenValue
      open.items.push(token === '}' ? closeObject(closed) : closed.items)
      open.texts.push(text.slice(closed.start, index + 1))
      open.hasOddNumber ||= closed.hasOddNumber
    } else {
      const value: unknown = JSON.parse(token)
      open.items.push(value)
      open.texts.push(token)
      open.hasOddNumber ||= typeof value === 'number' && !(Number.isSafeInteger(value) && String(value) === token)
    }
  }
  return open.items[0]
}

function countMembers(value: unknown, levels: number): number {
  if (typeof value !== 'object' || value === null || levels === 0) return 0
  const isList = Array.isArray(value)
  const items: unknown[] = isList ? value : Object.values(value)
  return items.reduce((count: number, item) => count + countMembers(item, levels - 1), isList ? 0 : items.length)
}

function countColons(text: string): number {
  let count = 0
  for (let at = text.indexOf(':'); at >= 0; at = text.indexOf(':', at + 1)) count++
  return count
}

/** Each member has a colon, so none was dropped if the counts agree. Strings seldom have one. */
function hasRepeats(text: string, value: unknown): boolean {
  const members = countMembers(value, MAX_COUNTED_LEVELS)
  return members !== countColons(text) && members !== countColons(text.replace(STRING, ''))
}

/** Gives what `JSON.parse` gives. Throws its `SyntaxError`, or an `RpcError`. */
export function parseRequestJson(text: string): unknown {
  const value: unknown = JSON.parse(text)
  if (!ODD_NUMBER.test(text) && !hasRepeats(text, value)) return value
  if (!hasMoreValuesThan(text, MAX_CAREFUL_VALUES)) return parseCarefully(text)
  const limit = `at most ${MAX_CAREFUL_VALUES} values if it has a long number or a repeated member`
  throw new RpcError(RpcCode.invalidRequest, `request too large: ${limit}`)
}

/** In the order in which they were written, with every repeat. */
export function membersOf(object: object): readonly Member[] {
  return writtenMembers.get(object) ?? Object.entries(object)
}

/** The same object, with a bigint for each long integer in it. */
export function withExactIntegers(object: object): object {
  const members = writtenMembers.get(object)
  return members ? Object.fromEntries(members.map(([name, , text = '']) => [name, parseExactJson(text)])) : object
}

/** Names that Go takes for the same have the same folded form. The long s is an s to it. */
export function foldName(name: string): string {
  return name.toLowerCase().replaceAll('ſ', 's')
}
