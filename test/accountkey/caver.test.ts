// Seeded properties, with caver-js as the other implementation.
import Caver from 'caver-js'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import * as keys from '../../src/klaytn/index.ts'
import { fromHex, toHex, toQuantity } from '../../src/primitives/bytes.ts'
import { isPrivateKey } from '../../src/primitives/secp256k1.ts'
import { multiSig, roleBased, single } from './support.ts'

const { KeyType, KlaytnType } = keys
const caver = new Caver()
const { accountKey } = caver.account
/** The JSON that caver-js sends to a node for a key. */
const [requestJsonOf] = caver.rpc.klay.encodeAccountKey.method.inputFormatter

const bytes = (minLength, maxLength = minLength) => fc.uint8Array({ minLength, maxLength }).map(Buffer.from)
const holder = bytes(32)
  .filter(isPrivateKey)
  .map((key) => ({ key, publicKey: keys.publicKeyOf(key) }))
const group = (maxLength) => fc.uniqueArray(holder, { minLength: 1, maxLength, selector: ({ key }) => toHex(key) })
const weight = fc.integer({ min: 1, max: 2 ** 31 })
const SIMPLE_KEYS = {
  Legacy: fc.constant(keys.LEGACY_KEY),
  Fail: fc.constant(keys.FAIL_KEY),
  Public: holder.map(single),
  WeightedMultiSig: fc.tuple(weight, group(10), fc.array(weight, { maxLength: 10 })).map((parts) => multiSig(...parts)),
}
const roleKey = fc.oneof(fc.constant(keys.NIL_KEY), ...Object.values(SIMPLE_KEYS))
const KEYS = {
  ...SIMPLE_KEYS,
  'RoleBased, with Nil': fc.array(roleKey, { minLength: 1, maxLength: 3 }).map((roles) => roleBased(...roles)),
}

/** Built from the parts, and never from our encoding. */
function caverKey(key) {
  const member = ({ weight, publicKey }) => new accountKey.weightedPublicKey(Number(weight), toHex(publicKey))
  return {
    [KeyType.nil]: () => undefined,
    [KeyType.legacy]: () => new accountKey.accountKeyLegacy(),
    [KeyType.fail]: () => new accountKey.accountKeyFail(),
    [KeyType.public]: () => new accountKey.accountKeyPublic(toHex(key.publicKey)),
    [KeyType.weightedMultiSig]: () =>
      new accountKey.accountKeyWeightedMultiSig(Number(key.threshold), key.keys.map(member)),
    [KeyType.roleBased]: () => new accountKey.accountKeyRoleBased(key.roles.map(caverKey)),
  }[key.type]()
}

test.each(Object.entries(KEYS))('%s keys have the same encoding and JSON', (_, arbitrary) => {
  const property = fc.property(arbitrary, (key) => {
    const theirs = caverKey(key)
    expect(toHex(keys.encodeAccountKey(key))).toBe(theirs.getRLPEncoding())
    expect(keys.decodeAccountKey(fromHex(theirs.getRLPEncoding()))).toEqual(key)
    // caver-js has no JSON for Nil.
    if (key.roles?.includes(keys.NIL_KEY)) return
    const json = requestJsonOf(theirs)
    expect(keys.accountKeyFromJson(json)).toEqual(key)
    expect(keys.accountKeyToJson(key)).toEqual(json)
  })
  fc.assert(property, { seed: 10, numRuns: 20, endOnFailure: true })
})

const uint = (bits) => fc.bigInt({ min: 0n, max: 2n ** BigInt(bits) - 1n })
const transactions = fc.record({
  request: fc.record({
    chainId: fc.bigInt({ min: 1n, max: 2n ** 31n }),
    nonce: uint(48),
    gasPrice: uint(80),
    gasLimit: uint(48),
    from: bytes(20),
    to: bytes(20),
    value: uint(200),
    data: bytes(1, 300),
    feeRatio: fc.integer({ min: 1, max: 99 }),
  }),
  key: fc.oneof(...Object.values(KEYS)),
  signers: group(3),
  feePayer: bytes(20),
  payerSigners: group(2),
})

function caverFields(base, delegation, { request, key, feePayer }) {
  const { chainId, nonce, gasPrice, gasLimit, from, to, value, data, feeRatio } = request
  const numbers = Object.entries({ chainId, nonce, gasPrice, gas: gasLimit }).map(([name, n]) => [name, toQuantity(n)])
  const payment = { to: toHex(to), value: toQuantity(value) }
  const own = {
    valueTransfer: payment,
    valueTransferMemo: { ...payment, input: toHex(data) },
    accountUpdate: { account: new caver.account(toHex(from), caverKey(key)) },
    smartContractDeploy: { value: payment.value, input: toHex(data) },
    smartContractExecution: { ...payment, input: toHex(data) },
    cancel: {},
  }[base]
  const sponsorship = [{}, { feePayer: toHex(feePayer) }, { feePayer: toHex(feePayer), feeRatio }][delegation]
  return { ...Object.fromEntries(numbers), from: toHex(from), ...own, ...sponsorship }
}

const TYPES = Object.keys(KlaytnType).flatMap((base) => {
  const delegated = `feeDelegated${base[0].toUpperCase()}${base.slice(1)}`
  return [base, delegated, `${delegated}WithRatio`].map((name, delegation) => [name, base, delegation])
})

test.each(TYPES)('%s has the same encoding, hashes and signatures', async (name, base, delegation) => {
  const keyring = (address, list) =>
    caver.wallet.keyring.create(
      toHex(address),
      list.map(({ key }) => toHex(key)),
    )
  const publicKeys = (list) => list.map(({ publicKey }) => publicKey)
  const property = fc.asyncProperty(transactions, async (sample) => {
    const { request, key, signers, feePayer, payerSigners } = sample
    const to = base === 'smartContractDeploy' ? undefined : request.to
    const fields = { ...request, to, type: KlaytnType[base] + delegation, key: keys.encodeAccountKey(key) }
    let ours = keys.signKlaytnTransaction(
      fields,
      signers.map(({ key }) => key),
    )
    const theirs = caver.transaction[name].create(caverFields(base, delegation, sample))
    await theirs.sign(keyring(request.from, signers))
    if (delegation > 0) {
      ours = keys.signAsFeePayer(
        ours,
        feePayer,
        payerSigners.map(({ key }) => key),
      )
      await theirs.signAsFeePayer(keyring(feePayer, payerSigners))
    }
    // Signing is deterministic, so equal bytes mean equal signatures.
    expect(toHex(ours.raw)).toBe(theirs.getRLPEncoding())
    const decoded = keys.decodeTransaction(fromHex(theirs.getRLPEncoding()))
    expect(decoded).toMatchObject({ chainId: request.chainId, nonce: request.nonce, klaytn: { from: request.from } })
    expect(toHex(decoded.hash)).toBe(theirs.getTransactionHash())
    expect(toHex(keys.senderTransactionHash(decoded))).toBe(theirs.getSenderTxHash())
    expect(keys.signersOf(decoded)).toEqual({
      sender: publicKeys(signers),
      feePayer: publicKeys(delegation > 0 ? payerSigners : []),
    })
  })
  await fc.assert(property, { seed: KlaytnType[base] + delegation, numRuns: 8, endOnFailure: true })
})
