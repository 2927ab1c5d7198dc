import { createBlockFromRLP, createBlockHeader } from '@ethereumjs/block'
import { Common, Mainnet } from '@ethereumjs/common'
import { Bloom, encodeReceipt as encodeTheirReceipt } from '@ethereumjs/vm'
import { computeAddress, Transaction, verifyAuthorization } from 'ethers'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { recoverAuthority, signAuthorization } from '../../src/primitives/authorization.ts'
import { bodyOfBlock, createBlock, decodeBlock, joinBlock } from '../../src/primitives/block.ts'
import { asBytes, toHex } from '../../src/primitives/bytes.ts'
import { BLANK_HEADER, createHeader, decodeHeader } from '../../src/primitives/header.ts'
import { decodeReceipt, decodeSlimReceipts, encodeReceipt, encodeSlimReceipts } from '../../src/primitives/receipt.ts'
import { BLANK_TRANSACTION, TxType } from '../../src/primitives/transaction.ts'
import { decodeTransaction, recoverSender, signTransaction } from '../../src/primitives/transaction-codec.ts'
import { thrownBy } from '../support/thrown.ts'

const SEEDED = { seed: 2718, numRuns: 25 }
const KEY = Buffer.alloc(32, 3)
const SENDER = computeAddress(toHex(KEY)).toLowerCase()

const bytes = (minLength, maxLength = minLength) =>
  fc.uint8Array({ minLength, maxLength }).map((made) => Buffer.from(made))
const uint = (bits, min = 0n) => fc.oneof(fc.constant(min), fc.bigInt({ min, max: 2n ** BigInt(bits) - 1n }))
const some = (item, minLength = 0) => fc.array(item, { minLength, maxLength: 3 })
const [address, hash] = [bytes(20), bytes(32)]

function transactionsOf(type) {
  const authorization = fc.record({ chainId: uint(64), address, nonce: uint(50) })
  return fc
    .record({
      chainId: type === TxType.legacy ? fc.option(uint(60, 1n), { nil: undefined }) : uint(60, 1n),
      nonce: uint(50),
      maxPriorityFeePerGas: uint(100),
      gasLimit: uint(64),
      to: type >= TxType.blob ? address : fc.option(address, { nil: undefined }),
      value: uint(256),
      data: bytes(0, 80),
      ...(type >= TxType.accessList && { accessList: some(fc.record({ address, storageKeys: some(hash) })) }),
      ...(type === TxType.blob && {
        maxFeePerBlobGas: uint(100),
        blobHashes: some(
          bytes(31).map((tail) => Buffer.concat([Buffer.of(1), tail])),
          1,
        ),
      }),
      ...(type === TxType.setCode && {
        authorizations: some(
          authorization.map((fields) => signAuthorization(fields, KEY)),
          1,
        ),
      }),
    })
    .map((fields) => {
      const maxFeePerGas = fields.maxPriorityFeePerGas + (type >= TxType.dynamicFee ? 7n : 0n)
      return { ...BLANK_TRANSACTION, ...fields, type, maxFeePerGas }
    })
}

function forEthers(tx) {
  const { type, gasLimit, value, maxFeePerGas, maxPriorityFeePerGas, maxFeePerBlobGas } = tx
  const accessList = tx.accessList.map((entry) => [toHex(entry.address), entry.storageKeys.map(toHex)])
  const word = (integer) => `0x${integer.toString(16).padStart(64, '0')}`
  const authorizationList = tx.authorizations.map(({ r, s, yParity, ...fields }) => ({
    ...fields,
    address: toHex(fields.address),
    signature: { r: word(r), s: word(s), yParity },
  }))
  return Transaction.from({
    type,
    gasLimit,
    value,
    chainId: tx.chainId,
    nonce: Number(tx.nonce),
    to: tx.to && toHex(tx.to),
    data: toHex(tx.data),
    ...(type >= TxType.dynamicFee ? { maxFeePerGas, maxPriorityFeePerGas } : { gasPrice: maxFeePerGas }),
    ...(type >= TxType.accessList && { accessList }),
    ...(type === TxType.blob && { maxFeePerBlobGas, blobVersionedHashes: tx.blobHashes.map(toHex) }),
    ...(type === TxType.setCode && { authorizationList }),
  })
}

test.each(Object.entries(TxType))('ethers reads the same fields, hash and sender from a %s transaction', (_, type) => {
  const holds = (fields) => {
    const ours = signTransaction(fields, KEY)
    const theirs = Transaction.from(toHex(ours.raw))
    expect(theirs.unsignedSerialized).toBe(forEthers(fields).unsignedSerialized)
    expect([theirs.hash, theirs.from.toLowerCase()]).toEqual([toHex(ours.hash), SENDER])
    expect(decodeTransaction(ours.raw)).toMatchObject(fields)
    expect(toHex(recoverSender(ours))).toBe(SENDER)
    for (const item of theirs.authorizationList ?? []) {
      expect(verifyAuthorization(item, item.signature).toLowerCase()).toBe(SENDER)
    }
    for (const item of ours.authorizations) expect(toHex(recoverAuthority(item))).toBe(SENDER)
    for (const damaged of [ours.raw.subarray(0, -1), Buffer.concat([ours.raw, Buffer.of(0)])]) {
      expect(thrownBy(() => decodeTransaction(damaged)).code).toBe('MALFORMED')
    }
  }
  fc.assert(fc.property(transactionsOf(type), holds), SEEDED)
})

const BERLIN = {
  ...Object.fromEntries(
    ['parentHash', 'stateRoot', 'transactionsRoot', 'receiptsRoot', 'mixHash'].map((name) => [name, hash]),
  ),
  coinbase: address,
  logsBloom: bytes(256),
  difficulty: uint(100),
  number: fc.integer({ min: 2_000_000 }),
  gasUsed: uint(30),
  gasLimit: uint(62, 2n ** 30n),
  timestamp: uint(64),
  extraData: bytes(0, 32),
  nonce: bytes(8),
}
const LONDON = { ...BERLIN, baseFeePerGas: uint(100) }
const SHANGHAI = { ...LONDON, withdrawalsRoot: hash }
const CANCUN = { ...SHANGHAI, blobGasUsed: uint(64), excessBlobGas: uint(64), parentBeaconBlockRoot: hash }
const HEADERS = {
  berlin: BERLIN,
  london: LONDON,
  shanghai: SHANGHAI,
  cancun: CANCUN,
  prague: { ...CANCUN, requestsHash: hash },
}

test.each(Object.entries(HEADERS))('a %s header encodes and hashes as in EthereumJS', (hardfork, shape) => {
  const options = { common: new Common({ chain: Mainnet, hardfork }), skipConsensusFormatValidation: true }
  const holds = (fields) => {
    const renamed = { transactionsTrie: fields.transactionsRoot, receiptTrie: fields.receiptsRoot }
    const theirs = createBlockHeader({ ...fields, ...renamed }, options)
    const ours = createHeader({ ...BLANK_HEADER, ...fields })
    expect([ours.raw, ours.hash]).toEqual([asBytes(theirs.serialize()), asBytes(theirs.hash())])
    expect(decodeHeader(ours.raw)).toMatchObject({ ...fields })
  }
  fc.assert(fc.property(fc.record(shape), holds), SEEDED)
})

test('EthereumJS reads a block with legacy and typed transactions and a withdrawal', () => {
  const transactions = [TxType.legacy, TxType.dynamicFee].map((type) =>
    signTransaction({ ...BLANK_TRANSACTION, type, chainId: 1n, gasLimit: 60_000n }, KEY),
  )
  const withdrawals = [{ index: 1n, validatorIndex: 2n, address: Buffer.alloc(20, 3), amount: 4n }]
  const header = createHeader({ ...BLANK_HEADER, baseFeePerGas: 0n, withdrawalsRoot: Buffer.alloc(32) })
  const block = createBlock(header, { transactions, uncles: [], withdrawals })
  const theirs = createBlockFromRLP(block.raw, { common: new Common({ chain: Mainnet, hardfork: 'shanghai' }) })
  expect(theirs.transactions.map((tx) => asBytes(tx.hash()))).toEqual(transactions.map((tx) => tx.hash))
  expect(theirs.withdrawals).toMatchObject([{ index: 1n, validatorIndex: 2n, amount: 4n }])
  expect(decodeBlock(asBytes(theirs.serialize()))).toEqual(block)
  expect(joinBlock(header.raw, bodyOfBlock(block.raw))).toEqual(block.raw)
})

test('receipts and their blooms encode as in EthereumJS, and survive both of our forms', () => {
  const receipts = fc.record({
    type: fc.nat(4),
    outcome: fc.oneof(fc.boolean(), hash),
    cumulativeGasUsed: uint(64, 21_000n),
    logs: some(fc.record({ address, topics: some(hash), data: bytes(0, 70) })),
  })
  const holds = (receipt) => {
    const { type, outcome, cumulativeGasUsed, logs } = receipt
    const bloom = new Bloom()
    for (const term of logs.flatMap((log) => [log.address, ...log.topics])) bloom.add(term)
    const theirs = {
      ...(typeof outcome === 'boolean' ? { status: Number(outcome) } : { stateRoot: outcome }),
      cumulativeBlockGasUsed: cumulativeGasUsed,
      bitvector: bloom.bitvector,
      logs: logs.map((log) => [log.address, log.topics, log.data]),
    }
    expect(encodeReceipt(receipt)).toEqual(asBytes(encodeTheirReceipt(theirs, type)))
    expect(decodeReceipt(encodeReceipt(receipt))).toEqual(receipt)
    expect(decodeSlimReceipts(encodeSlimReceipts([receipt]))).toEqual([receipt])
  }
  fc.assert(fc.property(receipts, holds), { ...SEEDED, numRuns: 60 })
})
