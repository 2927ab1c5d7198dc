import { type Bytes, EMPTY_BYTES, fromBigInt, toHex, toQuantity } from '../src/primitives/bytes.ts'
import { RlpReader } from '../src/primitives/rlp-decode.ts'
import { encoded, encodeRlp } from '../src/primitives/rlp-encode.ts'
import { expectDefined } from '../src/runtime/errors.ts'
import { pick, type Random, randomInt } from '../src/runtime/random.ts'
import type { Target } from './target.ts'

/** Where integers outgrow a byte, a database key, a JavaScript number, a uint64, an address and a word. */
const EDGE_BITS = [0n, 1n, 2n, 5n, 7n, 8n, 10n, 16n, 31n, 32n, 48n, 53n, 63n, 64n, 160n, 255n, 256n]
/** Those of hashes, keys and signatures, RLP's short form, and far more than the database takes as a key. */
const EDGE_LENGTHS = [0, 1, 4, 16, 19, 20, 31, 32, 33, 55, 56, 64, 65, 10_000]
const EDGE_BYTES = [0, 1, 0x7f, 0x80, 0x81, 0xb7, 0xb8, 0xbf, 0xc0, 0xf7, 0xf8, 0xff]
const JSON_ODDITIES = [null, true, false, 0, -1, 1.5, 1e300, '', '0x', 'pending', 'earliest', '__proto__', [], {}]
/** The share of mutations that ignore the format. */
const BLIND_SHARE = 0.1
/** The share of values that are replaced by one of their own kind, which gets further than the decoder. */
const LIKE_SHARE = 0.6

/** Changes an input in one place. `donor` is another input, to take parts from. */
type Mutation<T> = (value: T, donor: T, random: Random) => T

const anyOf = <T>(random: Random, items: readonly T[]): T => expectDefined(pick(random, items), 'a choice')
const oneOf = <T>(random: Random, ...makers: (() => T)[]): T => anyOf(random, makers)()
const edgeInteger = (random: Random): bigint => (1n << anyOf(random, EDGE_BITS)) - BigInt(randomInt(random, 2))
const edgeString = (random: Random): Bytes => Buffer.alloc(anyOf(random, EDGE_LENGTHS), anyOf(random, EDGE_BYTES))

/** An integer for what looks like one, and otherwise as many bytes. */
function likeValue(bytes: Bytes, random: Random): bigint | Bytes {
  const small = BigInt(randomInt(random, 20))
  if (bytes.length <= 8) return anyOf(random, [small, edgeInteger(random), edgeInteger(random)])
  if (bytes.length > 32) return mutateRlp(bytes, bytes, random)
  return anyOf(random, [fromBigInt(small, bytes.length), Buffer.alloc(bytes.length, 0xff), random.bytes(bytes.length)])
}

const mutateBytes: Mutation<Bytes> = (bytes, donor, random) => {
  const at = randomInt(random, bytes.length)
  const span = 1 + randomInt(random, 2 ** randomInt(random, 7))
  const splice = (removed: number, added: Bytes): Bytes =>
    Buffer.concat([bytes.subarray(0, at), added, bytes.subarray(at + removed)])
  return oneOf(
    random,
    () => splice(1, Buffer.of((bytes[at] ?? 0) ^ (1 << randomInt(random, 8)))),
    () => splice(1, Buffer.of((bytes[at] ?? 0) + anyOf(random, [-1, 1]))),
    () => splice(1, random.bytes(1)),
    () => splice(span, Buffer.alloc(span, anyOf(random, EDGE_BYTES))),
    () => splice(span, EMPTY_BYTES),
    () => splice(0, bytes.subarray(at, at + span)),
    () => splice(span, donor.subarray(randomInt(random, donor.length)).subarray(0, span)),
    () => bytes.subarray(0, at),
  )
}

function mutateList<T>(items: readonly T[], grafts: readonly T[], change: (item: T) => T, random: Random): T[] {
  const at = randomInt(random, items.length)
  if (at < items.length && random.float() < 0.88) return items.with(at, change(items[at] as T))
  return oneOf(
    random,
    () => items.toSpliced(at, 1),
    () => items.toSpliced(at, 0, ...items.slice(at)),
    () => items.toReversed(),
    () => [...items, anyOf(random, grafts)],
  )
}

/** Undefined unless the bytes are whole RLP items, as both a list's payload and a typed transaction are. */
function splitRlp(bytes: Bytes): Bytes[] | undefined {
  try {
    return new RlpReader(bytes).rest((items) => items.raw())
  } catch {
    return undefined
  }
}

function mutateRlpItem(item: Bytes, grafts: readonly Bytes[], random: Random): Bytes {
  const reader = new RlpReader(item)
  const isList = reader.nextIsList
  const payload = isList ? item.subarray(reader.list().position) : reader.bytes()
  const inner = isList || payload.length > 2 ? splitRlp(payload) : undefined
  if (inner && random.float() < 0.95) {
    const changed = Buffer.concat(mutateList(inner, grafts, (each) => mutateRlpItem(each, grafts, random), random))
    return encodeRlp(isList ? [encoded(changed)] : changed)
  }
  if (!isList && random.float() < LIKE_SHARE) return encodeRlp(likeValue(payload, random))
  return oneOf(
    random,
    () => encodeRlp(edgeInteger(random)),
    () => encodeRlp(edgeString(random)),
    () => encodeRlp(mutateBytes(payload, anyOf(random, grafts), random)),
    () => encodeRlp(anyOf(random, [[], [encoded(item)]])),
    () => anyOf(random, grafts),
  )
}

function rlpParts(bytes: Bytes): Bytes[] {
  return (splitRlp(bytes) ?? []).flatMap((item) => {
    const reader = new RlpReader(item)
    return [item, ...(reader.nextIsList ? rlpParts(item.subarray(reader.list().position)) : [])]
  })
}

const mutateRlp: Mutation<Bytes> = (bytes, donor, random) => {
  const items = splitRlp(bytes)
  if (!items?.length) return mutateBytes(bytes, donor, random)
  const grafts = [encodeRlp([]), ...rlpParts(donor)]
  const at = random.float() < 0.9 ? items.length - 1 : randomInt(random, items.length)
  return Buffer.concat(items.with(at, mutateRlpItem(items[at] as Bytes, grafts, random)))
}

type Member = [name: string, value: unknown]
const isContainer = (value: unknown): value is object => typeof value === 'object' && value !== null
const membersWithin = (value: unknown): Member[] =>
  isContainer(value) ? Object.entries(value).flatMap((member) => [member, ...membersWithin(member[1])]) : []

function mutateJsonValue(value: unknown, grafts: readonly Member[], random: Random): unknown {
  if (isContainer(value) && random.float() < 0.95) {
    const change = ([name, member]: Member): Member => [name, mutateJsonValue(member, grafts, random)]
    const members = mutateList(Object.entries(value), grafts, change, random)
    return Array.isArray(value) ? members.map(([, member]) => member) : Object.fromEntries(members)
  }
  const bytes = Buffer.from(String(isContainer(value) ? '' : value).slice(2), 'hex')
  if (typeof value === 'boolean') return !value
  if (typeof value === 'string' && value.startsWith('0x') && random.float() < LIKE_SHARE) {
    const like = likeValue(bytes, random)
    return typeof like === 'bigint' ? toQuantity(like) : toHex(like)
  }
  return oneOf<unknown>(
    random,
    () => toQuantity(edgeInteger(random)),
    () => toHex(mutateRlp(bytes, bytes, random)),
    () => toHex(edgeString(random)),
    () => anyOf(random, JSON_ODDITIES),
    () => anyOf(random, grafts)[1],
  )
}

function parsed(bytes: Bytes): unknown {
  try {
    return JSON.parse(bytes.toString())
  } catch {
    return undefined
  }
}

const mutateJson: Mutation<Bytes> = (bytes, donor, random) => {
  const value = parsed(bytes)
  if (value === undefined) return mutateBytes(bytes, donor, random)
  const grafts: Member[] = [['', null], ...membersWithin(parsed(donor))]
  return Buffer.from(JSON.stringify(mutateJsonValue(value, grafts, random)))
}

const MUTATIONS = { bytes: mutateBytes, rlp: mutateRlp, json: mutateJson }

/** One to four changes. */
export function mutate(format: Target['format'], bytes: Bytes, donor: Bytes, random: Random): Bytes {
  let result = bytes
  for (let left = anyOf(random, [1, 1, 1, 2, 2, 4]); left > 0; left--) {
    result = MUTATIONS[random.float() < BLIND_SHARE ? 'bytes' : format](result, donor, random)
  }
  return result
}
