// What the pool checks on a chain with account keys: signatures against keys, and fee payers' balances.

import { type CodeKind, checkKeys, codeKindOf, hasLegacyKey, type KeyState } from '../klaytn/key-rules.ts'
import type { AccountKey } from '../klaytn/keys/key.ts'
import { KEY_REGISTRY, readStoredKey } from '../klaytn/keys/registry.ts'
import { type Address, type Key, keyOf } from '../primitives/bytes.ts'
import { EMPTY_CODE_HASH } from '../primitives/keccak.ts'
import type { StateReader } from '../primitives/world-state.ts'
import type { Book } from './book.ts'
import type { Entry } from './entry.ts'
import { rejection, rejectionFor } from './rejection.ts'
import type { Verdict } from './types.ts'

function remembering<T>(read: (address: Address) => T): (address: Address) => T {
  const known = new Map<Key, T>()
  return (address) => {
    const value = known.get(keyOf(address)) ?? read(address)
    known.set(keyOf(address), value)
    return value
  }
}

/** Reads each account once, however many transactions name it. It lasts as long as the state reader. */
export function keyStateOf(state: StateReader): KeyState {
  return {
    storedKey: remembering<AccountKey>((address) =>
      readStoredKey(address, (slot) => state.storage(KEY_REGISTRY, slot)),
    ),
    codeKind: remembering<CodeKind>((address) => {
      const codeHash = state.account(address)?.codeHash ?? EMPTY_CODE_HASH
      return codeHash.equals(EMPTY_CODE_HASH) ? 'none' : codeKindOf(state.code(codeHash))
    }),
  }
}

/** A refusal is no fault of the peer's, whose head may have other keys than ours. */
export function checkEntryKeys({ tx, sender }: Pick<Entry, 'tx' | 'sender'>, keys: KeyState): Verdict | undefined {
  try {
    checkKeys(keys, tx, sender)
    return undefined
  } catch (error) {
    return rejectionFor(error)
  }
}

/** An authorization by a replaced key does nothing, so it must not let that key hold up the account's transactions. */
export function withoutVoidAuthorities(entry: Entry, keys: KeyState): Entry {
  const authorities = entry.authorities.filter((authority) => hasLegacyKey(keys, authority))
  return authorities.length === entry.authorities.length ? entry : { ...entry, authorities }
}

/** A fee payer must afford all that it has promised, and its own pending transactions. */
export function checkSponsor({ sponsor, senderKey, tx }: Entry, state: StateReader, book: Book): Verdict | undefined {
  if (!sponsor) return undefined
  const replaced = book.accounts.get(senderKey)?.at(tx.nonce)?.sponsor
  const promised = (book.sponsors.get(sponsor.key)?.cost ?? 0n) - (replaced?.key === sponsor.key ? replaced.cost : 0n)
  const committed = promised + (book.accounts.get(sponsor.key)?.pendingCost ?? 0n)
  const balance = state.account(sponsor.address)?.balance ?? 0n
  if (committed + sponsor.cost <= balance) return undefined
  return rejection('FEE_PAYER_FUNDS', `balance ${balance}, queued cost ${committed}, tx cost ${sponsor.cost}`)
}

/** The entries that their fee payers can no longer afford. Those that came first keep their places. */
export function unaffordableEntries(state: StateReader, book: Book): Entry[] {
  const unaffordable: Entry[] = []
  for (const { address, entries } of book.sponsors.values()) {
    let left = state.account(address)?.balance ?? 0n
    for (const [entry, cost] of entries) {
      if (cost > left) unaffordable.push(entry)
      else left -= cost
    }
  }
  return unaffordable
}
