import { type Body, type Withdrawal, withdrawalItems } from '../primitives/block.ts'
import type { Hash } from '../primitives/bytes.ts'
import type { Header, HeaderFields } from '../primitives/header.ts'
import { InvalidBlockError } from '../primitives/invalid-block.ts'
import { keccak256 } from '../primitives/keccak.ts'
import { encoded, encodeRlp } from '../primitives/rlp-encode.ts'
import type { Transaction } from '../primitives/transaction.ts'
import { listRoot } from '../trie/roots.ts'

export function transactionsRoot(transactions: readonly Pick<Transaction, 'raw'>[]): Hash {
  return listRoot(transactions.map((tx) => tx.raw))
}

export function withdrawalsRoot(withdrawals: readonly Withdrawal[]): Hash {
  return listRoot(withdrawals.map((withdrawal) => encodeRlp(withdrawalItems(withdrawal))))
}

export function unclesHash(uncles: readonly Header[]): Hash {
  return keccak256(encodeRlp(uncles.map((uncle) => encoded(uncle.raw))))
}

/** The header fields that commit to a body. */
export function bodyRoots(body: Body): Pick<HeaderFields, 'transactionsRoot' | 'unclesHash' | 'withdrawalsRoot'> {
  return {
    transactionsRoot: transactionsRoot(body.transactions),
    unclesHash: unclesHash(body.uncles),
    withdrawalsRoot: body.withdrawals && withdrawalsRoot(body.withdrawals),
  }
}

export function verifyBodyMatches(header: HeaderFields, body: Body): void {
  const roots = bodyRoots(body)
  if (!roots.transactionsRoot.equals(header.transactionsRoot)) {
    throw new InvalidBlockError('body', 'TRANSACTIONS_ROOT_MISMATCH', 'its transactions do not match their root')
  }
  if (!roots.unclesHash.equals(header.unclesHash)) {
    throw new InvalidBlockError('body', 'UNCLES_HASH_MISMATCH', 'its uncles do not match their hash')
  }
  const claimed = header.withdrawalsRoot
  if (claimed ? !roots.withdrawalsRoot?.equals(claimed) : roots.withdrawalsRoot) {
    throw new InvalidBlockError('body', 'WITHDRAWALS_ROOT_MISMATCH', 'its withdrawals do not match their root')
  }
}
