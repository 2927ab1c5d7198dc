import { type Account, encodeSlimAccount } from '../primitives/account.ts'
import { type Bytes, fromKey, type Hash, type Key, padLeft, trimLeadingZeros, ZERO_HASH } from '../primitives/bytes.ts'
import type { Database, Table } from '../store/database.ts'
import { prefixRange } from '../store/keys.ts'
import { sortedKeys } from '../store/sorted-writes.ts'
import { unpackAccount } from './changes.ts'
import type { StateDiff } from './overlay.ts'
import type { StateSource } from './source.ts'

/** Nibbles in an account's key. No path in the state trie is this long, short of a hash collision. */
const ACCOUNT_KEY_LENGTH = 64

/** Packs nibbles into bytes. The ending tells an odd path from an even one, and keeps the root's key from being empty. */
export function packPath(path: Key): Bytes {
  return fromKey(path + (path.length % 2 === 1 ? '1' : '00'))
}

function putOrDelete(table: Table, key: Bytes, value: Bytes | undefined): void {
  if (value?.length) table.put(key, value)
  else table.delete(key)
}

/** The state at the head, as the database holds it. */
export class FlatState implements StateSource {
  private readonly accounts: Table
  private readonly slots: Table
  private readonly codes: Table
  private readonly accountNodes: Table
  private readonly storageNodes: Table

  constructor(database: Database) {
    this.accounts = database.table('accounts')
    this.slots = database.table('slots')
    this.codes = database.table('codes')
    this.accountNodes = database.table('accountNodes')
    this.storageNodes = database.table('storageNodes')
  }

  account(account: Key): Account | undefined {
    return unpackAccount(this.accounts.get(fromKey(account)))
  }

  slot(account: Key, slot: Key): Hash {
    const value = this.slots.get(fromKey(account + slot))
    return value ? padLeft(value, 32) : ZERO_HASH
  }

  *slotKeys(account: Key): Iterable<Key> {
    for (const { key } of this.slots.range(prefixRange(fromKey(account)))) yield key.toString('hex', 32)
  }

  code(codeHash: Hash): Bytes | undefined {
    return this.codes.get(codeHash)
  }

  node(path: Key): Bytes | undefined {
    return this.nodesFor(path).get(packPath(path))
  }

  write(diff: StateDiff): void {
    for (const key of sortedKeys(diff.accounts)) {
      const account = diff.accounts.get(key)
      putOrDelete(this.accounts, fromKey(key), account ? encodeSlimAccount(account) : undefined)
    }
    for (const account of sortedKeys(diff.slots)) {
      const slots = diff.slots.get(account) as Map<Key, Hash>
      for (const slot of sortedKeys(slots)) {
        putOrDelete(this.slots, fromKey(account + slot), trimLeadingZeros(slots.get(slot) as Hash))
      }
    }
    for (const path of sortedKeys(diff.nodes)) putOrDelete(this.nodesFor(path), packPath(path), diff.nodes.get(path))
    this.writeCode(diff)
  }

  /** Code is found by its hash and never deleted, so past states and side branches share the one table. */
  writeCode(diff: StateDiff): void {
    for (const [codeHash, code] of diff.codes) this.codes.put(fromKey(codeHash), code)
  }

  private nodesFor(path: Key): Table {
    return path.length < ACCOUNT_KEY_LENGTH ? this.accountNodes : this.storageNodes
  }
}
