import { type Bytes, type Hash, toQuantity } from '../../primitives/bytes.ts'
import { toChecksumAddress } from '../../primitives/checksum-address.ts'
import type { PooledTransaction } from '../../txpool/types.ts'
import { includedTransactionJson } from '../json/block.ts'
import { receiptJson } from '../json/receipt.ts'
import { transactionJson } from '../json/transaction.ts'
import { hexIfAny, type JsonObject } from '../json/values.ts'
import { asAddress, asHash, readParams } from '../params.ts'
import type { Backend } from './backend.ts'
import { unlessIndexing } from './history.ts'
import { findIncluded } from './select.ts'

type Describe = (pooled: PooledTransaction) => unknown

export const pooledJson = ({ tx, sender }: PooledTransaction): JsonObject => transactionJson(tx, sender)

export async function findTransactionJson(backend: Backend, hash: Hash): Promise<JsonObject | undefined> {
  // The pool first: a transaction leaves it only after it is in the chain, so it is never missed in between.
  const pooled = backend.pool()?.get(hash)
  const included = await findIncluded(backend.source, hash)
  return included ? includedTransactionJson(included, included.index) : pooled && pooledJson(pooled)
}

export function findRawTransaction({ source, pool }: Backend, hash: Hash): Promise<Bytes | undefined> {
  return unlessIndexing(source, async () => {
    const pooled = pool()?.get(hash)
    const included = await findIncluded(source, hash)
    return included ? included.block.transactions[included.index]?.raw : pooled?.encoded
  })
}

export function addTransactionMethods(backend: Backend): void {
  const { rpc, source } = backend
  rpc.add('eth_getTransactionByHash', (params) =>
    unlessIndexing(source, () => findTransactionJson(backend, ...readParams(params, asHash))),
  )
  rpc.add('eth_getRawTransactionByHash', async (params) =>
    hexIfAny(await findRawTransaction(backend, ...readParams(params, asHash))),
  )
  rpc.add('eth_getTransactionReceipt', async (params) => {
    const included = await unlessIndexing(source, () => findIncluded(source, ...readParams(params, asHash)))
    const receipts = included && (await source.receipts(included.block.header))
    return included && receipts && receiptJson(source.config, { ...included, receipts }, included.index)
  })
}

function summary({ tx }: PooledTransaction): string {
  const recipient = tx.to ? toChecksumAddress(tx.to) : 'contract creation'
  return `${recipient}: ${tx.value} wei + ${tx.gasLimit} gas × ${tx.maxFeePerGas} wei`
}

function byNonce(transactions: readonly PooledTransaction[], describe: Describe): JsonObject {
  return Object.fromEntries(transactions.map((pooled) => [pooled.tx.nonce, describe(pooled)]))
}

export function addPoolMethods({ rpc, pool }: Backend): void {
  const content = (describe: Describe): JsonObject => {
    const accounts = pool()?.content() ?? []
    const bySender = (kind: 'pending' | 'queued'): JsonObject =>
      Object.fromEntries(
        accounts
          .filter((account) => account[kind].length > 0)
          .map((account) => [toChecksumAddress(account.sender), byNonce(account[kind], describe)]),
      )
    return { pending: bySender('pending'), queued: bySender('queued') }
  }

  rpc.add('txpool_content', () => content(pooledJson))
  rpc.add('txpool_inspect', () => content(summary))
  rpc.add('txpool_contentFrom', (params) => {
    const [sender] = readParams(params, asAddress)
    const { pending = [], queued = [] } = pool()?.contentOf(sender) ?? {}
    return { pending: byNonce(pending, pooledJson), queued: byNonce(queued, pooledJson) }
  })
  rpc.add('txpool_status', () => {
    const { pending = 0, queued = 0 } = pool()?.counts() ?? {}
    return { pending: toQuantity(pending), queued: toQuantity(queued) }
  })
}
