import { describe, expect, test } from 'vitest'
import { delegationCode } from '../../src/evm/delegation.ts'
import { BlockExecution } from '../../src/execution/block.ts'
import { executeCall } from '../../src/execution/call.ts'
import { checkTransaction, intrinsicGas } from '../../src/execution/transaction-rules.ts'
import { signAuthorization } from '../../src/primitives/authorization.ts'
import { rulesAt } from '../../src/primitives/rules.ts'
import { CURVE_ORDER } from '../../src/primitives/secp256k1.ts'
import { BLANK_TRANSACTION, TxType } from '../../src/primitives/transaction.ts'
import { signTransaction } from '../../src/primitives/transaction-codec.ts'
import { seededRandom } from '../../src/runtime/random.ts'
import { testAccount } from '../../src/testing/block-filler.ts'
import {
  account,
  BENEFICIARY,
  CONTRACT,
  callIn,
  contract,
  OTHER,
  op,
  run,
  SENDER,
  wordOf,
  worldOf,
} from '../support/evm.ts'
import { thrownBy } from '../support/thrown.ts'

const GWEI = 10n ** 9n
const FUNDS = 10n ** 18n
const random = seededRandom('transactions')
const [ann, bob] = [testAccount(random), testAccount(random)]
const BLOB_HASH = Buffer.alloc(32, 1)

const TRANSFER = {
  ...BLANK_TRANSACTION,
  type: TxType.dynamicFee,
  chainId: 1n,
  nonce: 1n,
  to: OTHER,
  gasLimit: 100_000n,
  maxFeePerGas: 5n * GWEI,
  maxPriorityFeePerGas: 2n * GWEI,
}
const BLOB = { type: TxType.blob, blobHashes: [BLOB_HASH], maxFeePerBlobGas: 1n }

const signed = (fields) => signTransaction({ ...TRANSFER, ...fields }, ann.key)
const rulesOf = (options) => {
  const { env, header } = worldOf(options)
  return rulesAt(env.config, header)
}

function open({ alloc = [], header: fields, ...options } = {}) {
  const { header, state, env } = worldOf({
    ...options,
    alloc: [account(ann.address, { balance: FUNDS, nonce: 1n }), ...alloc],
  })
  return { execution: new BlockExecution({ ...header, ...fields }, state, env), state }
}

describe('without state', () => {
  test.each([
    ['TYPE_NOT_SUPPORTED', {}, { fork: 'berlin' }],
    ['TYPE_NOT_SUPPORTED', BLOB, { kind: 'clique' }],
    ['WRONG_CHAIN_ID', { chainId: 2n }],
    ['WRONG_CHAIN_ID', { type: TxType.legacy }, { fork: 'homestead' }],
    ['NONCE_AT_MAXIMUM', { nonce: 2n ** 64n - 1n }],
    ['TIP_ABOVE_FEE_CAP', { maxPriorityFeePerGas: 6n * GWEI }],
    ['INITCODE_TOO_LARGE', { to: undefined, data: Buffer.alloc(49_153) }],
    ['GAS_ABOVE_CAP', { gasLimit: 2n ** 24n + 1n }],
    ['INTRINSIC_GAS_TOO_LOW', { gasLimit: 20_999n }],
    ['GAS_BELOW_FLOOR', { gasLimit: 21_039n, data: Buffer.of(1) }],
    ['NO_BLOBS', { ...BLOB, blobHashes: [] }],
    ['TOO_MANY_BLOBS', { ...BLOB, blobHashes: Array(7).fill(BLOB_HASH) }],
    ['BAD_BLOB_HASH', { ...BLOB, blobHashes: [wordOf(1)] }],
    ['NO_AUTHORIZATIONS', { type: TxType.setCode }],
  ])('%s is found (%#)', (code, fields, chain = {}) => {
    expect(thrownBy(() => checkTransaction(rulesOf(chain), signed(fields)))?.code).toBe(code)
  })

  test('a high s is refused from Homestead', () => {
    const tx = signed({ type: TxType.legacy, chainId: undefined })
    const faultOn = (fork) =>
      thrownBy(() => checkTransaction(rulesOf({ fork }), { ...tx, s: CURVE_ORDER - tx.s }))?.code
    expect([faultOn('frontier'), faultOn('homestead')]).toEqual([undefined, 'HIGH_SIGNATURE'])
  })

  test.each([
    ['frontier', 21_072n, 0n],
    ['homestead', 53_072n, 0n],
    ['istanbul', 53_020n, 0n],
    ['shanghai', 53_022n, 0n],
    ['prague', 53_022n, 21_050n],
  ])('on %s a small creation starts at %i gas, with a floor of %i', (fork, initial, floor) => {
    expect(intrinsicGas(rulesOf({ fork }), { ...BLANK_TRANSACTION, data: Buffer.of(0, 1) })).toEqual({ initial, floor })
  })
})

describe('in a block', () => {
  test.each([
    ['NONCE_TOO_LOW', { nonce: 0n }],
    ['NONCE_TOO_HIGH', { nonce: 2n }],
    ['INSUFFICIENT_FUNDS', { value: FUNDS - 500_000n * GWEI + 1n }],
    ['FEE_CAP_TOO_LOW', { maxFeePerGas: GWEI - 1n, maxPriorityFeePerGas: 0n }],
    ['BLOB_FEE_CAP_TOO_LOW', { ...BLOB, maxFeePerBlobGas: 0n }],
    ['BLOCK_GAS_EXCEEDED', { gasLimit: 200_001n }],
    ['INTRINSIC_GAS_TOO_LOW', { gasLimit: 1n }],
    ['SENDER_HAS_CODE', {}, CONTRACT],
  ])('%s leaves no trace, and the block goes on', (code, fields, sender = ann.address) => {
    const blocks = [0, 1].map(() => open({ header: { gasLimit: 200_000n }, alloc: [contract(CONTRACT, 'STOP')] }))
    expect(thrownBy(() => blocks[0].execution.applyTransaction(signed(fields), sender))?.code).toBe(code)
    const [tried, clean] = blocks.map(({ execution, state }) => {
      execution.applyTransaction(signed({}), ann.address)
      return [execution.finish({ rewards: [] }), state.root()]
    })
    expect(tried).toEqual(clean)
  })

  test('blobs stop at the limit of the block', () => {
    const { execution } = open()
    const send = (nonce) =>
      execution.applyTransaction(signed({ ...BLOB, nonce, blobHashes: Array(5).fill(BLOB_HASH) }), ann.address)
    send(1n)
    expect(thrownBy(() => send(2n))?.code).toBe('BLOCK_BLOB_GAS_EXCEEDED')
    expect(execution.blobGasUsed).toBe(5n * 131_072n)
  })

  test('the base fee and blob fee are burnt, and the tip goes to the beneficiary', () => {
    const { execution, state } = open()
    execution.applyTransaction(signed({ ...BLOB, value: 7n }), ann.address)
    execution.finish({ rewards: [] })
    const balances = [ann.address, BENEFICIARY, OTHER].map((address) => state.account(address).balance)
    expect(balances).toEqual([FUNDS - 21_000n * 3n * GWEI - 131_072n - 7n, 21_000n * 2n * GWEI, 7n])
  })

  test('an authorization takes effect at once, and one with a stale nonce is passed over', () => {
    const { execution, state } = open({ alloc: [contract(CONTRACT, op('SSTORE', 1, 2))] })
    const authorizations = [CONTRACT, OTHER].map((address) =>
      signAuthorization({ chainId: 0n, address, nonce: 0n }, bob.key),
    )
    execution.applyTransaction(signed({ type: TxType.setCode, to: bob.address, authorizations }), ann.address)
    execution.finish({ rewards: [] })
    expect(state.code(state.account(bob.address).codeHash)).toEqual(delegationCode(CONTRACT))
    expect(state.storage(bob.address, wordOf(1))).toEqual(wordOf(2))
  })
})

describe('as a call', () => {
  test('fees, nonce and the gas cap are waived, but only when asked', () => {
    const { header, state, env } = worldOf()
    const tx = { ...BLANK_TRANSACTION, to: OTHER, nonce: 9n, gasLimit: 2n ** 30n }
    const faultWith = (waivers) => thrownBy(() => executeCall(tx, SENDER, header, state, env, waivers))?.code
    expect(faultWith({})).toBe('NONCE_TOO_HIGH')
    expect(faultWith({ anyNonce: true })).toBe('GAS_ABOVE_CAP')
    expect(faultWith({ anyNonce: true, uncappedGas: true })).toBe('FEE_CAP_TOO_LOW')
    expect(faultWith(undefined)).toBeUndefined()
  })

  test('a fee that is offered must be affordable', () => {
    expect(thrownBy(() => callIn(worldOf(), { maxFeePerGas: GWEI }))?.code).toBe('INSUFFICIENT_FUNDS')
  })

  test('the refund is capped at a fifth of the gas spent, and at half before London', () => {
    const code = [op('SSTORE', 0, 1), op('SSTORE', 0, 0)]
    expect(run(code)).toMatchObject({ gasUsed: 34_570n, refund: 8642n })
    expect(run(code, { fork: 'berlin' })).toMatchObject({ gasUsed: 23_312n, refund: 19_900n })
  })
})
