import { type Bytes, fromKey, type Key, keyOf, trimLeadingZeros } from '../primitives/bytes.ts'
import type { FiledDatabase, Table } from '../store/database.ts'
import { encodeNumber, MAX_NUMBER } from '../store/keys.ts'
import { SortedWrites } from '../store/sorted-writes.ts'
import { type AccountChange, packAccount, unpackAccount } from './changes.ts'
import { unpackSlot } from './leaf.ts'
import { hashedKey, type ValueSource } from './source.ts'

const numberKey = (number: number): Key => keyOf(encodeNumber(number))

type Tables<T> = Readonly<Record<'accounts' | 'slots', T>>

/** Gathers the history of one commit. Nothing is readable until `flush`. */
export interface HistoryWriter {
  add(number: number, changes: readonly AccountChange[]): void
  remove(number: number, changes: readonly AccountChange[]): void
  flush(): void
}

function forEachRow<T>(
  { accounts, slots }: Tables<T>,
  number: number,
  changes: readonly AccountChange[],
  visit: (table: T, key: Key, replaced: Bytes) => void,
): void {
  const block = numberKey(number)
  for (const change of changes) {
    const account = hashedKey(change.address)
    visit(accounts, account + block, packAccount(change.before))
    for (const { slotHash, before } of change.slots)
      visit(slots, account + keyOf(slotHash) + block, trimLeadingZeros(before))
  }
}

/**
 * What the blocks up to the state tables' overwrote. A value at block N is what the first later block to change it found
 * there, or the tables' value if none did.
 */
export class StateHistory {
  private readonly database: FiledDatabase
  /** By hashed address, for a slot then by hashed slot, and then by block. */
  private readonly tables: Tables<Table>

  constructor(database: FiledDatabase) {
    this.database = database
    this.tables = { accounts: database.table('accountHistory'), slots: database.table('slotHistory') }
  }

  writer(): HistoryWriter {
    const { database, tables } = this
    const writes = {
      accounts: new SortedWrites(database, tables.accounts),
      slots: new SortedWrites(database, tables.slots),
    }
    return {
      add: (number, changes) => forEachRow(writes, number, changes, (table, key, replaced) => table.put(key, replaced)),
      remove: (number, changes) => forEachRow(writes, number, changes, (table, key) => table.delete(key)),
      flush() {
        writes.accounts.flush()
        writes.slots.flush()
      },
    }
  }

  /** Whether a block's changes are all in the index, with the values that they replaced. */
  holds(number: number, changes: readonly AccountChange[]): boolean {
    let holdsAll = true
    forEachRow(this.tables, number, changes, (table, key, replaced) => {
      holdsAll &&= table.get(fromKey(key))?.equals(replaced) === true
    })
    return holdsAll
  }

  /** The state after block `number`, given that of the tables. */
  sourceAt(number: number, latest: ValueSource): ValueSource {
    const from = numberKey(number + 1)
    const to = numberKey(MAX_NUMBER)
    const overwritten = (table: Table, key: Key): Bytes | undefined => {
      const [entry] = table.range({ start: fromKey(key + from), end: fromKey(key + to), limit: 1 })
      return entry?.value
    }
    return {
      account: (account) => {
        const packed = overwritten(this.tables.accounts, account)
        return packed ? unpackAccount(packed) : latest.account(account)
      },
      slot: (account, slot) => {
        const value = overwritten(this.tables.slots, account + slot)
        return value ? unpackSlot(value) : latest.slot(account, slot)
      },
      code: (codeHash) => latest.code(codeHash),
    }
  }
}
