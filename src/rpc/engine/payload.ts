// Between blocks and the Engine API's payloads.
import { bodyRoots } from '../../chain/body.ts'
import { type Block, type Body, createBlock } from '../../primitives/block.ts'
import { toHex, toQuantity } from '../../primitives/bytes.ts'
import { BLANK_HEADER, createHeader } from '../../primitives/header.ts'
import { requestsHash } from '../../primitives/requests.ts'
import { decodeTransaction } from '../../primitives/transaction-codec.ts'
import { KeelsonError } from '../../runtime/errors.ts'
import type { BuiltBlock } from '../../txpool/block-source.ts'
import { withdrawalJson } from '../json/block.ts'
import { type JsonObject, quantityIfAny } from '../json/values.ts'
import type { NewPayload } from './inputs.ts'

/** Throws `MALFORMED`, `BAD_BLOCK_HASH` or `BAD_BLOB_HASHES`, none of which says anything about the block it names. */
export function blockOfPayload({ payload, blobHashes, parentBeaconBlockRoot, requests }: NewPayload): Block {
  const body = {
    transactions: payload.transactions.map(decodeTransaction),
    uncles: [],
    withdrawals: payload.withdrawals,
  }
  const header = createHeader({
    ...BLANK_HEADER,
    ...payload,
    ...bodyRoots(body),
    number: Number(payload.blockNumber),
    coinbase: payload.feeRecipient,
    mixHash: payload.prevRandao,
    parentBeaconBlockRoot,
    requestsHash: requests && requestsHash(requests),
  })
  if (!header.hash.equals(payload.blockHash)) {
    throw new KeelsonError('BAD_BLOCK_HASH', `blockhash mismatch: the payload's fields give ${toHex(header.hash)}`)
  }
  if (
    blobHashes &&
    !Buffer.concat(blobHashes).equals(Buffer.concat(body.transactions.flatMap((tx) => tx.blobHashes)))
  ) {
    throw new KeelsonError('BAD_BLOB_HASHES', "the expected blob hashes are not those of the payload's transactions")
  }
  return createBlock(header, body)
}

export function payloadBodyJson({ transactions, withdrawals }: Body): JsonObject {
  return {
    transactions: transactions.map((tx) => toHex(tx.raw)),
    withdrawals: withdrawals?.map(withdrawalJson) ?? null,
  }
}

export function payloadJson({ header, transactions, withdrawals }: Block): JsonObject {
  return {
    parentHash: toHex(header.parentHash),
    feeRecipient: toHex(header.coinbase),
    stateRoot: toHex(header.stateRoot),
    receiptsRoot: toHex(header.receiptsRoot),
    logsBloom: toHex(header.logsBloom),
    prevRandao: toHex(header.mixHash),
    blockNumber: toQuantity(header.number),
    gasLimit: toQuantity(header.gasLimit),
    gasUsed: toQuantity(header.gasUsed),
    timestamp: toQuantity(header.timestamp),
    extraData: toHex(header.extraData),
    baseFeePerGas: quantityIfAny(header.baseFeePerGas),
    blockHash: toHex(header.hash),
    transactions: transactions.map((tx) => toHex(tx.raw)),
    withdrawals: withdrawals?.map(withdrawalJson),
    blobGasUsed: quantityIfAny(header.blobGasUsed),
    excessBlobGas: quantityIfAny(header.excessBlobGas),
  }
}

/** The answer of `engine_getPayload`, to which each version has added. */
export function builtPayloadJson({ block, fees, blobs, requests }: BuiltBlock, version: number): JsonObject {
  const executionPayload = payloadJson(block)
  if (version === 1) return executionPayload
  const valued = { executionPayload, blockValue: toQuantity(fees) }
  if (version === 2) return valued
  const blobsBundle = {
    commitments: blobs.map(({ commitment }) => toHex(commitment)),
    proofs: blobs.flatMap(({ proofs }) => proofs.map(toHex)),
    blobs: blobs.map(({ blob }) => toHex(blob)),
  }
  return { ...valued, blobsBundle, shouldOverrideBuilder: false, executionRequests: requests?.map(toHex) }
}
