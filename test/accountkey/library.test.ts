import { expect, test } from 'vitest'
import * as keys from '../../src/klaytn/index.ts'
import { writesForKey } from '../../src/klaytn/keys/registry.ts'
import { fromHex, isZero, keyOf, toHex, ZERO_HASH } from '../../src/primitives/bytes.ts'
import { thrownBy } from '../support/thrown.ts'
import { holders, multiSig, roleBased, single } from './support.ts'

const { FAIL_KEY, LEGACY_KEY, NIL_KEY, Role } = keys
const [ann, bob, cat, dan] = holders
const offCurve = { publicKey: Buffer.alloc(64, 1) }

function accepts(key, signers, { role = Role.transaction, rules } = {}) {
  const signing = { address: ann.address, role, signers: signers.map(({ publicKey }) => publicKey) }
  return keys.acceptsSigners(key, signing, rules)
}

test.each([
  ['Legacy, by the key of the address', LEGACY_KEY, [ann], true, true],
  ['Legacy, by another key', LEGACY_KEY, [bob], false, false],
  ['Legacy, twice', LEGACY_KEY, [ann, ann], false, false],
  ['Public, by its key', single(bob), [bob], true, true],
  ['Public, by the key of the address', single(bob), [ann], false, false],
  ['Public, with a second signature', single(bob), [bob, cat], false, false],
  ['Fail', FAIL_KEY, [ann], false, false],
  ['Nil', NIL_KEY, [ann], false, false],
  ['multisig, at the threshold', multiSig(3, [ann, bob, cat], [2, 1, 1]), [cat, ann], true, true],
  ['multisig, below it', multiSig(3, [ann, bob, cat], [2, 1, 1]), [bob, cat], false, false],
  ['multisig, by one key repeated', multiSig(2, [ann, bob, cat]), [bob, bob], false, false],
  ['multisig, with a needless repeat', multiSig(2, [ann, bob, cat]), [ann, bob, bob], true, true],
  ['multisig, with a foreign signature', multiSig(2, [ann, bob, cat]), [ann, bob, dan], true, false],
  ['multisig, with more signatures than keys', multiSig(2, [ann, bob]), [ann, bob, bob], true, false],
  ['multisig, by nobody', multiSig(0, [ann]), [], false, false],
])('signing for %s', (_, key, signers, before, after) => {
  expect([accepts(key, signers, { rules: 'beforeIstanbul' }), accepts(key, signers)]).toEqual([before, after])
})

test('each role has its key, and one that is not set has the transaction key', () => {
  const signersFor = (key) => Object.values(Role).map((role) => holders.filter((one) => accepts(key, [one], { role })))
  expect(signersFor(roleBased(single(bob), single(cat), single(dan)))).toEqual([[bob], [cat], [dan]])
  expect(signersFor(roleBased(single(bob), single(cat)))).toEqual([[bob], [cat], [bob]])
})

test.each([
  ['NIL_KEY', NIL_KEY],
  ['NIL_KEY', roleBased(LEGACY_KEY, NIL_KEY)],
  ['NOT_ON_CURVE', single(offCurve)],
  ['NOT_ON_CURVE', multiSig(1, [offCurve])],
  ['NO_KEYS', multiSig(0, [])],
  ['TOO_MANY_KEYS', multiSig(1, holders)],
  ['ZERO_WEIGHT', multiSig(1, [ann, bob], [1, 0])],
  ['DUPLICATE_KEY', multiSig(1, [ann, bob, ann])],
  ['WEIGHT_OVERFLOW', multiSig(1, [ann, bob], [2n ** 63n, 2n ** 63n])],
  ['UNREACHABLE_THRESHOLD', roleBased(multiSig(3, [ann, bob]))],
  ['NO_ROLES', roleBased()],
  ['TOO_MANY_ROLES', roleBased(LEGACY_KEY, LEGACY_KEY, LEGACY_KEY, LEGACY_KEY)],
  ['NESTED_ROLES', roleBased(roleBased(LEGACY_KEY))],
  [undefined, multiSig(10, holders.slice(1))],
  [undefined, multiSig(1, [ann, bob], [2n ** 63n, 2n ** 63n - 1n])],
  [undefined, FAIL_KEY],
])('installing gives %s', (code, key) => {
  expect(thrownBy(() => keys.replaceAccountKey(LEGACY_KEY, key))?.code).toBe(code)
})

test('a role-based update keeps the roles that it gives as Nil or leaves out', () => {
  const after = (...roles) => keys.replaceAccountKey(roleBased(single(ann), FAIL_KEY), roleBased(...roles))
  expect(after(NIL_KEY, single(bob), single(cat))).toEqual(roleBased(single(ann), single(bob), single(cat)))
  expect(after(single(dan))).toEqual(roleBased(single(dan), FAIL_KEY))
  expect(thrownBy(() => after(NIL_KEY, NIL_KEY, NIL_KEY)).code).toBe('NIL_KEY')
  expect(thrownBy(() => after(NIL_KEY, FAIL_KEY)).code).toBe('ALREADY_FAIL_KEY')
  expect(thrownBy(() => after(roleBased(LEGACY_KEY))).code).toBe('NESTED_ROLES')
})

test('gas counts installed keys, and signatures or before Istanbul keys', () => {
  const key = roleBased(single(ann), multiSig(2, [ann, bob, cat, dan]), FAIL_KEY)
  expect(keys.installationGas(key)).toBe(100_000)
  expect(keys.validationGas(key, Role.transaction, 1)).toBe(0)
  expect(keys.validationGas(key, Role.accountUpdate, 2)).toBe(15_000)
  expect(keys.validationGas(key, Role.accountUpdate, 2, 'beforeIstanbul')).toBe(45_000)
})

test('keys equal only themselves, and read well', () => {
  const pairs = [
    multiSig(1, [ann, bob]),
    multiSig(1, [bob, ann]),
    multiSig(2, [ann, bob]),
    multiSig(1, [ann, bob], [2]),
  ]
  const all = [
    NIL_KEY,
    LEGACY_KEY,
    FAIL_KEY,
    single(ann),
    single(bob),
    ...pairs,
    roleBased(NIL_KEY),
    roleBased(FAIL_KEY),
  ]
  for (const key of all) {
    const copy = keys.accountKeyFromJson(JSON.parse(JSON.stringify(keys.accountKeyToJson(key))))
    expect(all.filter((other) => keys.accountKeysEqual(copy, other))).toEqual([key])
  }
  const generator = { publicKey: keys.publicKeyOf(Buffer.concat([Buffer.alloc(31), Buffer.of(1)])) }
  expect(keys.describeAccountKey(roleBased(LEGACY_KEY, multiSig(2, [generator], [3])))).toBe(
    'RoleBased(transaction: Legacy; account update: WeightedMultiSig(2 of 3 × 0x0279be667ef9dcbbac55a06295ce870b07029bfcdb2dce28d959f2815b16f81798))',
  )
})

test.each([
  ['0x', 'MALFORMED_KEY'],
  ['0x00', 'MALFORMED_KEY'],
  ['0x01', 'MALFORMED_KEY'],
  ['0x01c000', 'MALFORMED_KEY'],
  ['0x03c180', 'MALFORMED_KEY'],
  ['0x06c0', 'UNKNOWN_KEY_TYPE'],
  [`0x02a102${'00'.repeat(31)}05`, 'NOT_ON_CURVE'],
  ['0x05c38205c0', 'NESTED_ROLES'],
])('decoding %s gives %s', (hex, code) => {
  expect(thrownBy(() => keys.decodeAccountKey(fromHex(hex))).code).toBe(code)
})

test.each([
  [null, 'MALFORMED_KEY'],
  [{ key: {} }, 'MALFORMED_KEY'],
  [{ keyType: 9 }, 'UNKNOWN_KEY_TYPE'],
  [{ keyType: 2, key: { x: '0x1' } }, 'MALFORMED_KEY'],
  [{ keyType: 2, key: { x: '0x1', y: '0x1' } }, 'NOT_ON_CURVE'],
  [{ keyType: 4, key: { threshold: -1, keys: [] } }, 'MALFORMED_KEY'],
  [{ keyType: 5, key: {} }, 'MALFORMED_KEY'],
  [{ keyType: 5, key: [{ keyType: 5, key: [] }] }, 'NESTED_ROLES'],
])('reading %j gives %s', (json, code) => {
  expect(thrownBy(() => keys.accountKeyFromJson(json)).code).toBe(code)
})

test('the registry holds the largest key, and a shorter one leaves nothing of it behind', () => {
  const slots = new Map()
  const read = (slot) => slots.get(keyOf(slot)) ?? ZERO_HASH
  const widest = multiSig(2n ** 63n, holders.slice(1), Array(10).fill(2n ** 60n))
  const used = [roleBased(widest, widest, widest), single(bob), LEGACY_KEY].map((key) => {
    for (const { slot, value } of writesForKey(ann.address, key, read)) slots.set(keyOf(slot), value)
    expect(toHex(keys.encodeAccountKey(keys.readStoredKey(ann.address, read)))).toBe(toHex(keys.encodeAccountKey(key)))
    return [...slots.values()].filter((value) => !isZero(value)).length
  })
  expect(used).toEqual([45, 3, 0])
})
