// Whether a transaction may join the pool, apart from the room that it needs. Each check gives its objection, if any.
import type { ChainReader } from '../chain/types.ts'
import { isMergedAfter } from '../consensus/beacon/engine.ts'
import { checkTransaction } from '../execution/transaction-rules.ts'
import { type Bytes, keyOf } from '../primitives/bytes.ts'
import { blobBaseFee, nextBaseFee, nextExcessBlobGas } from '../primitives/fees.ts'
import type { Header } from '../primitives/header.ts'
import { EMPTY_CODE_HASH } from '../primitives/keccak.ts'
import { versionedHashOf } from '../primitives/kzg.ts'
import { type Rules, rulesAt } from '../primitives/rules.ts'
import { type Transaction, TxType } from '../primitives/transaction.ts'
import { KiB } from '../runtime/units.ts'
import type { AccountQueue } from './account-queue.ts'
import type { Book } from './book.ts'
import type { Entry } from './entry.ts'
import type { PoolLimits } from './limits.ts'
import { type NetworkTransaction, proofsPerBlob } from './network-form.ts'
import { rejection, rejectionFor } from './rejection.ts'
import type { Verdict } from './types.ts'

/** What the next block will ask of a transaction. */
export interface Outlook {
  readonly head: Header
  readonly rules: Rules
  readonly baseFee: bigint
  readonly blobBaseFee: bigint
  /** Account keys are on, or will be. Otherwise no honest peer sends Klaytn's types. */
  readonly expectsKeys: boolean
}

// As in geth, so that what we relay is what our peers take.
const MAX_TRANSACTION_BYTES = 128 * KiB
const MAX_TRANSACTION_BLOBS = 6
const MAX_BLOB_TRANSACTIONS_AN_ACCOUNT = 16

export function outlookOf(chain: ChainReader): Outlook {
  const { config } = chain
  const head = chain.head()
  const difficulty = isMergedAfter(config, head, chain) ? 0n : 1n
  const rules = rulesAt(config, { number: head.number + 1, timestamp: head.timestamp, difficulty })
  const excess = nextExcessBlobGas(config, head, head.timestamp) ?? 0n
  return {
    head,
    rules,
    baseFee: nextBaseFee(config, head) ?? 0n,
    blobBaseFee: rules.blobs ? blobBaseFee(rules.blobs, excess) : 0n,
    expectsKeys: config.forkBlocks.accountKey !== undefined,
  }
}

/** All but the proofs themselves. */
export function checkSidecar({ tx, sidecar }: NetworkTransaction): Verdict | undefined {
  if (tx.type !== TxType.blob) return undefined
  if (!sidecar) return rejection('MISSING_SIDECAR')
  const { blobs, commitments, proofs, version } = sidecar
  const count = tx.blobHashes.length
  if (blobs.length !== count || commitments.length !== count || proofs.length !== count * proofsPerBlob(version)) {
    const found = `${blobs.length} blobs, ${commitments.length} commitments and ${proofs.length} proofs`
    return rejection('BAD_SIDECAR', `${found} for ${count} blob hashes`)
  }
  const bad = tx.blobHashes.findIndex((hash, index) => !versionedHashOf(commitments[index] as Bytes).equals(hash))
  return bad < 0 ? undefined : rejection('BAD_SIDECAR', `commitment ${bad} does not match its hash`)
}

/** What needs neither the sender nor the state. */
export function checkForBlock(tx: Transaction, { rules, head, expectsKeys }: Outlook): Verdict | undefined {
  if (tx.klaytn && !expectsKeys) return rejection('TYPE_NOT_SUPPORTED', `type ${tx.type} needs accountKeyBlock`)
  if (tx.raw.length > MAX_TRANSACTION_BYTES) {
    return rejection('OVERSIZED', `transaction size ${tx.raw.length}, limit ${MAX_TRANSACTION_BYTES}`)
  }
  try {
    checkTransaction(rules, tx)
  } catch (error) {
    return rejectionFor(error)
  }
  if (tx.gasLimit > head.gasLimit) return rejection('BLOCK_GAS_LIMIT')
  if (tx.blobHashes.length > MAX_TRANSACTION_BLOBS) {
    return rejection('BLOB_LIMIT', `blob count ${tx.blobHashes.length}, limit ${MAX_TRANSACTION_BLOBS}`)
  }
  const lacksBlobFee = tx.type === TxType.blob && tx.maxFeePerBlobGas === 0n
  return lacksBlobFee ? rejection('TIP_TOO_LOW', 'blob fee cap 0, minimum needed 1') : undefined
}

export function checkTip({ maxPriorityFeePerGas: tip }: Transaction, minimum: bigint): Verdict | undefined {
  return tip < minimum ? rejection('TIP_TOO_LOW', `gas tip cap ${tip}, minimum needed ${minimum}`) : undefined
}

function checkFunds({ cost, tx }: Entry, account: AccountQueue, replaced: Entry | undefined): Verdict | undefined {
  const { balance } = account.state
  const others = account.pendingCost - (replaced && tx.nonce < account.nextNonce ? replaced.cost : 0n)
  if (others + cost <= balance) return undefined
  const counted = cost > balance ? 0n : others
  const queued = counted > 0n ? `, queued cost ${counted}` : ''
  const detail = `balance ${balance}${queued}, tx cost ${cost}, overshot ${counted + cost - balance}`
  return rejection('INSUFFICIENT_FUNDS', detail)
}

export function checkBump(
  { tx, lane }: Pick<Entry, 'tx' | 'lane'>,
  { tx: old }: Pick<Entry, 'tx'>,
  limits: PoolLimits,
): Verdict | undefined {
  const percent = BigInt(100 + (lane === 'blob' ? limits.blobPriceBump : limits.priceBump))
  const raises = (fee: 'maxFeePerGas' | 'maxPriorityFeePerGas' | 'maxFeePerBlobGas'): boolean =>
    tx[fee] > old[fee] && tx[fee] >= (old[fee] * percent) / 100n
  const enough =
    raises('maxFeePerGas') && raises('maxPriorityFeePerGas') && (lane === 'plain' || raises('maxFeePerBlobGas'))
  return enough ? undefined : rejection('REPLACEMENT_UNDERPRICED')
}

/** One call can empty an account that runs code, and so void all that it has sent. It may have only one in flight. */
function checkDelegated({ tx, senderKey }: Entry, account: AccountQueue, book: Book): Verdict | undefined {
  if (account.state.codeHash.equals(EMPTY_CODE_HASH) && !book.byAuthority.has(senderKey)) return undefined
  if (account.pendingCount > 0) return rejection('DELEGATED_LIMIT')
  return tx.nonce === account.nextNonce ? undefined : rejection('DELEGATED_GAP')
}

function checkAuthorities({ authorities }: Entry, book: Book): Verdict | undefined {
  const reserved = authorities.some((authority) => {
    const entries = book.accounts.get(keyOf(authority))?.entries ?? []
    return entries.length > 1 || entries[0]?.lane === 'blob'
  })
  return reserved ? rejection('AUTHORITY_RESERVED') : undefined
}

function checkCount(
  { tx, lane }: Entry,
  account: AccountQueue,
  local: boolean,
  limits: PoolLimits,
): Verdict | undefined {
  const count = account.entries.length
  const tooManyBlobs = lane === 'blob' && count >= MAX_BLOB_TRANSACTIONS_AN_ACCOUNT
  const tooManyQueued = !local && tx.nonce > account.nextNonce && account.queuedCount >= limits.accountQueue
  return tooManyBlobs || tooManyQueued ? rejection('ACCOUNT_LIMIT', `pooled ${count} txs`) : undefined
}

/** What depends on the sender's state and on what else is in the pool. */
export function checkForAccount(
  entry: Entry,
  account: AccountQueue,
  { book, limits, local }: { book: Book; limits: PoolLimits; local: boolean },
): Verdict | undefined {
  const { nonce } = entry.tx
  if (book.byHash.has(entry.key)) return rejection('ALREADY_KNOWN')
  if (nonce < account.state.nonce)
    return rejection('NONCE_TOO_LOW', `next nonce ${account.state.nonce}, tx nonce ${nonce}`)
  // Otherwise a cheap transaction could void blobs that were costly to spread.
  if ((account.entries[0]?.lane ?? entry.lane) !== entry.lane) return rejection('ADDRESS_RESERVED')
  const replaced = account.at(nonce)
  return (
    checkFunds(entry, account, replaced) ??
    checkAuthorities(entry, book) ??
    (replaced
      ? checkBump(entry, replaced, limits)
      : (checkDelegated(entry, account, book) ?? checkCount(entry, account, local, limits)))
  )
}
