import { type Bytes, EMPTY_BYTES, fromKey, type Key, keyOf, padLeft, trimLeadingZeros } from '../primitives/bytes.ts'
import type { Database, Table } from '../store/database.ts'
import { deleteRange, encodeNumber, MAX_NUMBER, prefixRange } from '../store/keys.ts'
import { SortedWrites } from '../store/sorted-writes.ts'
import { type AccountChange, packAccount, type SlotChange, unpackAccount } from './changes.ts'
import type { StateDiff } from './overlay.ts'
import { packPath } from './packed-path.ts'
import { hashedKey, type StateSource } from './source.ts'

const numberKey = (number: number): Key => keyOf(encodeNumber(number))

/** Writes the history of one commit. Nothing is readable until `flush`. */
export interface HistoryWriter {
  readonly bytes: number
  add(number: number, changes: readonly AccountChange[]): void
  flush(): void
}

/**
 * What canonical blocks overwrote. A value at block N is what the first later block to change it found there, or the
 * head's value if none did.
 */
export class StateHistory {
  /** By hashed address, then block. */
  private readonly accounts: Table
  /** By hashed address, hashed slot, then block. */
  private readonly slots: Table
  /** By block, then path. Nodes are many and short-lived, so cheap writes matter more than cheap reads. */
  private readonly nodes: Table

  constructor(database: Database) {
    this.accounts = database.table('accountHistory')
    this.slots = database.table('slotHistory')
    this.nodes = database.table('nodeHistory')
  }

  writer(): HistoryWriter {
    const accounts = new SortedWrites(this.accounts)
    const slots = new SortedWrites(this.slots)
    return {
      get bytes() {
        return accounts.bytes + slots.bytes
      },
      add(number, changes) {
        const block = numberKey(number)
        for (const change of changes) {
          const account = hashedKey(change.address)
          accounts.put(account + block, packAccount(change.before))
          for (const { slotHash, before } of change.slots)
            slots.put(account + keyOf(slotHash) + block, trimLeadingZeros(before))
        }
      },
      flush() {
        accounts.flush()
        slots.flush()
      },
    }
  }

  remove(number: number, changes: readonly AccountChange[]): void {
    const block = numberKey(number)
    for (const change of changes) {
      const account = hashedKey(change.address)
      this.accounts.delete(fromKey(account + block))
      for (const { slotHash } of change.slots) this.slots.delete(fromKey(account + keyOf(slotHash) + block))
    }
  }

  /** Whether a block's changes are all in the index, with the values that they replaced. */
  holds(number: number, changes: readonly AccountChange[]): boolean {
    const block = numberKey(number)
    return changes.every(({ address, before, slots }) => {
      const account = hashedKey(address)
      const hasSlot = (change: SlotChange): boolean | undefined =>
        this.slots.get(fromKey(account + keyOf(change.slotHash) + block))?.equals(trimLeadingZeros(change.before))
      return this.accounts.get(fromKey(account + block))?.equals(packAccount(before)) && slots.every(hasSlot)
    })
  }

  /** Keeps the nodes of `parent` that a block's diff is about to replace. */
  addNodes(number: number, diff: StateDiff, parent: StateSource): void {
    diff.nodes.forEachInOrder((owner, path) =>
      this.nodes.put(encodeNumber(number, packPath(owner, path)), parent.node(owner, path) ?? EMPTY_BYTES),
    )
  }

  removeNodes(first: number, last: number): void {
    if (first <= last) deleteRange(this.nodes, { start: encodeNumber(first), end: encodeNumber(last + 1) })
  }

  /** The state after block `number`. Its nodes are right only if every later block's were kept. */
  sourceAt(number: number, head: StateSource, headNumber: number): StateSource {
    if (number === headNumber) return head
    const from = numberKey(number + 1)
    const to = numberKey(MAX_NUMBER)
    const overwritten = (table: Table, key: Key): Bytes | undefined => {
      const [entry] = table.range({ start: fromKey(key + from), end: fromKey(key + to), limit: 1 })
      return entry?.value
    }
    return {
      account: (account) => {
        const packed = overwritten(this.accounts, account)
        return packed ? unpackAccount(packed) : head.account(account)
      },
      slot: (account, slot) => {
        const value = overwritten(this.slots, account + slot)
        return value ? padLeft(value, 32) : head.slot(account, slot)
      },
      slotKeys: (account) => {
        const keys = new Set(head.slotKeys(account))
        for (const { key } of this.slots.range(prefixRange(fromKey(account)))) keys.add(key.toString('hex', 32, 64))
        return keys
      },
      code: (codeHash) => head.code(codeHash),
      node: (owner, path) => {
        const packed = packPath(owner, path)
        for (let later = number + 1; later <= headNumber; later++) {
          const node = this.nodes.get(encodeNumber(later, packed))
          if (node) return node.length > 0 ? node : undefined
        }
        return head.node(owner, path)
      },
    }
  }
}
