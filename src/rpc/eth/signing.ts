import { type Address, type Bytes, type Hash, type Hex, type Key, keyOf, toHex } from '../../primitives/bytes.ts'
import { keccak256 } from '../../primitives/keccak.ts'
import type { SignatureBytes } from '../../primitives/secp256k1.ts'
import type { Transaction, TransactionFields } from '../../primitives/transaction.ts'
import { createTransaction } from '../../primitives/transaction-codec.ts'
import { asTransactionRequest, type TransactionRequest } from '../calls/request.ts'
import { serverError } from '../errors.ts'
import { bareTransactionJson } from '../json/transaction.ts'
import type { JsonObject } from '../json/values.ts'
import { asAddress, asData, asString, objectOf, optional, readParams } from '../params.ts'
import type { Caller, RpcCall, RpcHandler } from '../types.ts'
import type { Backend } from './backend.ts'
import type { TipOracle } from './fees.ts'
import { fillTransaction } from './fill.ts'
import { asTypedData, typedDataHash } from './typed-data.ts'

export interface Signer {
  signHash(address: Address, hash: Hash): SignatureBytes
  signTransaction(address: Address, fields: TransactionFields): Transaction
}

export interface SigningDeps {
  readonly suggestTip: TipOracle
  /** Throws if this caller may not sign. */
  signerFor(caller: Caller): Signer
  /** As `eth_sendRawTransaction` does. */
  submit(raw: Bytes): Promise<Hex>
}

const V_OFFSET = 27

/** EIP-191: the prefix keeps a message from passing for a transaction. */
function messageHash(message: Bytes): Hash {
  return keccak256(Buffer.concat([Buffer.from(`\x19Ethereum Signed Message:\n${message.length}`), message]))
}

function signatureJson(signature: SignatureBytes): Hex {
  return toHex(Buffer.concat([signature.subarray(0, 64), Buffer.of(signature.readUInt8(64) + V_OFFSET)]))
}

const encodedJson = (tx: Transaction): JsonObject => ({
  raw: toHex(tx.raw),
  tx: { maxFeePerGas: null, maxPriorityFeePerGas: null, ...bareTransactionJson(tx) },
})

const asSender = objectOf({ from: asAddress })
const asSignable = (value: unknown) => ({ ...asTransactionRequest(value), ...asSender(value) })

/** Runs each account's work in turn, so that two transactions are not given one nonce. */
function accountTurns(): <T>(address: Address, work: () => Promise<T>) => Promise<T> {
  const lastInLine = new Map<Key, Promise<unknown>>()
  return (address, work) => {
    const key = keyOf(address)
    const result = (lastInLine.get(key) ?? Promise.resolve()).then(work, work)
    lastInLine.set(key, result)
    return result.finally(() => lastInLine.get(key) === result && lastInLine.delete(key))
  }
}

export function addSigningMethods(backend: Backend, { suggestTip, signerFor, submit }: SigningDeps): void {
  const { rpc } = backend
  const fill = (request: TransactionRequest, call: RpcCall) => fillTransaction(backend, suggestTip, request, call)
  const inTurn = accountTurns()
  const signTypedData: RpcHandler = async (params, caller) => {
    const signer = signerFor(caller)
    const [address, data] = readParams(params, asAddress, asTypedData)
    return signatureJson(signer.signHash(address, await typedDataHash(data)))
  }

  rpc.add('eth_fillTransaction', async (params, caller) => {
    const fields = await fill(...readParams(params, asTransactionRequest), caller)
    const unsigned = createTransaction(fields, { v: 0n, r: 0n, s: 0n })
    // With no signature, a legacy transaction's encoding has nowhere to hold its chain.
    return encodedJson({ ...unsigned, chainId: fields.chainId })
  })
  rpc.add('eth_signTransaction', async (params, caller) => {
    const signer = signerFor(caller)
    const [request] = readParams(params, asSignable)
    return encodedJson(signer.signTransaction(request.from, await fill(request, caller)))
  })
  rpc.add('eth_sendTransaction', (params, caller) => {
    const signer = signerFor(caller)
    const [request] = readParams(params, asSignable)
    if (request.blobVersionedHashes || request.maxFeePerBlobGas !== undefined) {
      throw serverError(
        'send blob transactions, which have blobVersionedHashes or maxFeePerBlobGas, with eth_sendRawTransaction',
      )
    }
    return inTurn(request.from, async () =>
      submit(signer.signTransaction(request.from, await fill(request, caller)).raw),
    )
  })
  rpc.add('eth_sign', (params, caller) => {
    const [address, message] = readParams(params, asAddress, asData)
    return signatureJson(signerFor(caller).signHash(address, messageHash(message)))
  })
  rpc.add('personal_sign', (params, caller) => {
    const [message, address] = readParams(params, asData, asAddress, optional(asString))
    return signatureJson(signerFor(caller).signHash(address, messageHash(message)))
  })
  rpc.add('eth_signTypedData', signTypedData)
  rpc.add('eth_signTypedData_v4', signTypedData)
}
