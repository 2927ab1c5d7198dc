// Each of these encodings is canonical, so whatever decodes must also encode to the bytes that it came from.
import { deepStrictEqual } from 'node:assert'
import { receiptRoots } from '../../src/chain/outcome.ts'
import { accountKeyFromJson, accountKeyToJson } from '../../src/klaytn/keys/json.ts'
import { decodeAccountKey, encodeAccountKey } from '../../src/klaytn/keys/rlp.ts'
import { decodeAccount, EMPTY_ACCOUNT, encodeAccount } from '../../src/primitives/account.ts'
import { createBlock, decodeBlock } from '../../src/primitives/block.ts'
import { type Bytes, ZERO_HASH } from '../../src/primitives/bytes.ts'
import { parseExactJson, toExactJson } from '../../src/primitives/exact-json.ts'
import { BLANK_HEADER, createHeader, decodeHeader } from '../../src/primitives/header.ts'
import { encodeKlaytnTransaction } from '../../src/primitives/klaytn/codec.ts'
import { isKlaytn } from '../../src/primitives/klaytn/types.ts'
import { decodeReceipt, decodeSlimReceipts, encodeReceipt, encodeSlimReceipts } from '../../src/primitives/receipt.ts'
import { decodeRlp, itemLength } from '../../src/primitives/rlp-decode.ts'
import { encodeRlp } from '../../src/primitives/rlp-encode.ts'
import { TxType } from '../../src/primitives/transaction.ts'
import { createTransaction } from '../../src/primitives/transaction-codec.ts'
import { transactionJson } from '../../src/rpc/json/transaction.ts'
import { recoverAll } from '../../src/txpool/check-jobs.ts'
import { BYTES_PER_BLOB, decodeNetworkForm, encodeNetworkForm, summarize } from '../../src/txpool/network-form.ts'
import { type Entrance, entrance, type Target } from '../target.ts'
import { ACCOUNT_KEYS, ANN, sampleTransactions } from './samples.ts'

const KEY_FAULTS = ['MALFORMED_KEY', 'UNKNOWN_KEY_TYPE', 'NOT_ON_CURVE', 'NESTED_ROLES']

function roundTrip(name: string, seed: Bytes, recode: (input: Bytes) => Bytes): Entrance {
  return entrance(name, seed, (input) => deepStrictEqual(recode(input), input))
}

const codec = (...entrances: Entrance[]): Target => ({ format: 'rlp', refusals: ['MALFORMED'], entrances })

export function rlp(): Target {
  const seed = encodeRlp([0, 127, 128, [[], [[]]], Buffer.alloc(55), [Buffer.alloc(56), [Buffer.alloc(300)]]])
  return codec(
    roundTrip('an item', seed, (input) => {
      const length = itemLength(input)
      return encodeRlp(decodeRlp(input)).subarray(0, length)
    }),
  )
}

export function transactions(): Target {
  function recode(input: Bytes): Bytes {
    const { hash } = summarize(input)
    const { tx, sidecar } = decodeNetworkForm(input)
    deepStrictEqual(tx.hash, hash)
    JSON.stringify(transactionJson(tx, recoverAll(tx)?.sender ?? ANN.address))
    const raw = isKlaytn(tx) ? encodeKlaytnTransaction(tx) : createTransaction(tx, tx).raw
    return encodeNetworkForm({ tx: { ...tx, raw }, sidecar })
  }
  const point = Buffer.alloc(48)
  const sidecar = { version: 1, blobs: [Buffer.alloc(BYTES_PER_BLOB)], commitments: [point], proofs: [point] } as const
  return codec(
    ...sampleTransactions().map((tx) => {
      const seed = encodeNetworkForm({ tx, sidecar: tx.type === TxType.blob ? sidecar : undefined })
      return roundTrip(`type ${tx.type}`, seed, recode)
    }),
  )
}

export function blocks(): Target {
  const later = { withdrawalsRoot: ZERO_HASH, parentBeaconBlockRoot: ZERO_HASH, requestsHash: ZERO_HASH }
  const header = createHeader({ ...BLANK_HEADER, ...later, baseFeePerGas: 7n, blobGasUsed: 0n, excessBlobGas: 0n })
  const { raw } = createBlock(header, {
    transactions: sampleTransactions().slice(0, 3),
    uncles: [createHeader(BLANK_HEADER)],
    withdrawals: [{ index: 1n, validatorIndex: 2n, address: ANN.address, amount: 3n }],
  })
  const logs = [{ address: ANN.address, topics: [ZERO_HASH, header.hash], data: Buffer.of(1) }]
  const receipts = [true, ZERO_HASH].map((outcome, type) => ({ type, outcome, cumulativeGasUsed: 21_000n, logs }))
  return codec(
    roundTrip('a header', header.raw, (input) => createHeader(decodeHeader(input)).raw),
    roundTrip('a block', raw, (input) => {
      const block = decodeBlock(input)
      return createBlock(block.header, block).raw
    }),
    roundTrip('slim receipts', encodeSlimReceipts(receipts), (input) => {
      receiptRoots(decodeSlimReceipts(input))
      return encodeSlimReceipts(decodeSlimReceipts(input))
    }),
    // These two have more than one form: the bloom is dropped, and an empty hash may be left blank.
    ...receipts.map((receipt) => entrance('a receipt', encodeReceipt(receipt), decodeReceipt)),
    entrance('an account', encodeAccount(EMPTY_ACCOUNT), decodeAccount),
  )
}

export function accountKeys(): Target {
  const recode = (input: Bytes): Bytes =>
    encodeAccountKey(accountKeyFromJson(accountKeyToJson(decodeAccountKey(input))))
  const entrances = ACCOUNT_KEYS.map((key) => roundTrip(`type ${key.type}`, encodeAccountKey(key), recode))
  return { format: 'rlp', refusals: KEY_FAULTS, entrances }
}

export function accountKeyJson(): Target {
  function feed(input: Bytes): void {
    const key = accountKeyFromJson(parseExactJson(input.toString()))
    deepStrictEqual(decodeAccountKey(encodeAccountKey(key)), key)
  }
  const entrances = ACCOUNT_KEYS.map((key) => entrance(`type ${key.type}`, toExactJson(accountKeyToJson(key)), feed))
  return { format: 'json', refusals: [...KEY_FAULTS, 'BAD_JSON'], entrances }
}
