import type { Account } from '../../primitives/account.ts'
import {
  type Address,
  type Bytes,
  EMPTY_BYTES,
  fromKey,
  type Hash,
  type Key,
  keyOf,
  padLeft,
  trimLeadingZeros,
  ZERO_HASH,
} from '../../primitives/bytes.ts'
import { EMPTY_TRIE_ROOT } from '../../primitives/keccak.ts'
import { readList } from '../../primitives/rlp-decode.ts'
import { encodeRlp } from '../../primitives/rlp-encode.ts'
import { type AccountChange, unpackAccount } from '../../state/changes.ts'
import { unpackSlot } from '../../state/leaf.ts'
import { hashedKey } from '../../state/source.ts'
import { StateBuilder } from '../../state/state-builder.ts'
import type { StateTables } from '../../state/state-tables.ts'
import { checksummed } from '../../store/checksummed.ts'
import type { Database, Entry, Table } from '../../store/database.ts'
import { prefixRange } from '../../store/keys.ts'

/** An address and a slim account, or a slot and its value, both without leading zeros. */
type Pair = readonly [name: Bytes, value: Bytes]

export const ALLOCATION_TABLE = 'allocation'
/** Four rows to a page. */
const ROW_BYTES = 850
/** Sorts last, so that it is the last row to be deleted. */
const UNFINISHED = Buffer.of(0xff)
const RESTORE_STEP_ENTRIES = 10_000

const prefixOf = (owner: Key): Key => (owner ? `01${owner}` : '00')
const plainName = (owner: Key, name: Bytes): Bytes => (owner ? padLeft(name, 32) : name)

function pairsOf(row: Bytes): Pair[] {
  return readList(row).rest((items): Pair => [items.bytes(), items.bytes()])
}

/** Gathers the rows of an `Allocation`, from entries in the order that a `StateBuilder` takes them. */
export class AllocationRows {
  private rows: Entry[] = []
  /** By owner: the accounts', and one contract's. */
  private readonly open = new Map<Key, { items: Bytes[]; bytes: number; lastKey: Key }>()

  addSlot(owner: Key, key: Key, slot: Hash, value: Bytes): void {
    this.add(owner, key, [trimLeadingZeros(slot), value])
  }

  addAccount(key: Key, address: Address, packed: Bytes): void {
    this.close(key)
    this.add('', key, [address, packed])
  }

  finish(): void {
    this.close('')
  }

  /** The rows that have been filled since the last call. */
  take(): Entry[] {
    const { rows } = this
    this.rows = []
    return rows
  }

  private add(owner: Key, key: Key, [name, value]: Pair): void {
    const row = this.open.get(owner) ?? { items: [], bytes: 0, lastKey: key }
    this.open.set(owner, row)
    row.items.push(name, value)
    row.bytes += name.length + value.length + 2
    row.lastKey = key
    if (row.bytes >= ROW_BYTES) this.close(owner)
  }

  private close(owner: Key): void {
    const row = this.open.get(owner)
    if (row) this.rows.push({ key: fromKey(prefixOf(owner) + row.lastKey), value: encodeRlp(row.items) })
    this.open.delete(owner)
  }
}

/**
 * The accounts and slots that the genesis made, which outlive their place in the state tables. A row has a run of them
 * in the order of their hashes, under the last hash. It is empty in a directory that was migrated from format 1, whose
 * block 0 has a record of changes instead.
 */
export class Allocation {
  private readonly table: Table

  constructor(database: Database) {
    this.table = checksummed(database, ALLOCATION_TABLE)
  }

  get isEmpty(): boolean {
    return this.table.size().entries === 0
  }

  /** Whether what the database holds is a part of a genesis, and nothing else. */
  get isUnfinished(): boolean {
    return this.table.get(UNFINISHED) !== undefined
  }

  write(rows: readonly Entry[], { isLast }: { isLast: boolean }): void {
    for (const { key, value } of rows) this.table.put(key, value)
    if (isLast) this.table.delete(UNFINISHED)
    else this.table.put(UNFINISHED, EMPTY_BYTES)
  }

  account(account: Key): Account | undefined {
    return unpackAccount(this.find('', account))
  }

  slot(account: Key, slot: Key): Hash {
    return unpackSlot(this.find(account, slot))
  }

  /** All of it, in memory. */
  changes(): AccountChange[] {
    return Array.from(this.accounts(), ({ key, address, account }) => ({
      address,
      before: undefined,
      after: account,
      slots: Array.from(this.slots(key, account), ([slot, value]) => ({
        slot,
        slotHash: fromKey(hashedKey(slot)),
        before: ZERO_HASH,
        after: unpackSlot(value),
      })),
    }))
  }

  /** Writes the genesis state into tables that hold only code, and gives its root. */
  restore(state: StateTables): Hash {
    const builder = new StateBuilder()
    let entries = 0
    const added = (): void => void (++entries % RESTORE_STEP_ENTRIES === 0 && state.write(builder.take()))
    for (const { key, account } of this.accounts()) {
      for (const [slot, value] of this.slots(key, account)) {
        builder.addSlot(key, hashedKey(slot), value)
        added()
      }
      builder.addAccount(key, account)
      added()
    }
    const root = builder.finish()
    state.write(builder.take())
    return root
  }

  private *accounts(): Iterable<{ key: Key; address: Address; account: Account }> {
    for (const [address, value] of this.pairs('')) {
      yield { key: hashedKey(address), address, account: unpackAccount(value) as Account }
    }
  }

  private slots(key: Key, { storageRoot }: Account): Iterable<Pair> {
    return storageRoot.equals(EMPTY_TRIE_ROOT) ? [] : this.pairs(key)
  }

  /** It keeps no cursor open, so the caller may write meanwhile. */
  private *pairs(owner: Key): Iterable<Pair> {
    for (let row = this.rowFrom(owner, prefixOf(owner)); row; row = this.rowFrom(owner, `${keyOf(row.key)}00`)) {
      for (const [name, value] of pairsOf(row.value)) yield [plainName(owner, name), value]
    }
  }

  private find(owner: Key, key: Key): Bytes | undefined {
    const row = this.rowFrom(owner, prefixOf(owner) + key)
    return row && pairsOf(row.value).find(([name]) => hashedKey(plainName(owner, name)) === key)?.[1]
  }

  private rowFrom(owner: Key, start: Key): Entry | undefined {
    const [row] = this.table.range({ ...prefixRange(fromKey(prefixOf(owner))), start: fromKey(start), limit: 1 })
    return row
  }
}
