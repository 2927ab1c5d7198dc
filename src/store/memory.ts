import { type Bytes, fromKey, type Key, keyOf } from '../primitives/bytes.ts'
import { assert } from '../runtime/errors.ts'
import type { Database, Entry, Range, Table, TableSize } from './database.ts'

interface Transaction {
  /** Undefined outside a write. */
  rollback: (() => void)[] | undefined
}

/** The index of the first key that is not below `key`. */
function lowerBound(keys: readonly Key[], key: Key): number {
  let low = 0
  for (let high = keys.length; low < high; ) {
    const middle = (low + high) >> 1
    if ((keys[middle] as Key) < key) low = middle + 1
    else high = middle
  }
  return low
}

class MemoryTable implements Table {
  private readonly values = new Map<Key, Bytes>()
  private readonly transaction: Transaction
  /** Sorted when the table is first scanned, and kept so from then on. Most tables are never scanned. */
  private order: Key[] | undefined

  constructor(transaction: Transaction) {
    this.transaction = transaction
  }

  get(key: Bytes): Bytes | undefined {
    return this.values.get(keyOf(key))
  }

  *range({ start, end, reverse, limit = Number.POSITIVE_INFINITY }: Range = {}): Iterable<Entry> {
    this.order ??= [...this.values.keys()].sort()
    const { order } = this
    const stop = end && keyOf(end)
    let at = start ? lowerBound(order, keyOf(start)) : reverse ? order.length : 0
    if (reverse && (!start || order[at] !== keyOf(start))) at--
    for (let count = 0; count < limit; count++, at += reverse ? -1 : 1) {
      const key = order[at]
      if (key === undefined || (stop !== undefined && (reverse ? key <= stop : key >= stop))) return
      yield { key: fromKey(key), value: this.values.get(key) as Bytes }
    }
  }

  put(key: Bytes, value: Bytes): void {
    this.change(keyOf(key), value)
  }

  delete(key: Bytes): void {
    this.change(keyOf(key), undefined)
  }

  size(): TableSize {
    let bytes = 0
    for (const [key, value] of this.values) bytes += key.length / 2 + value.length
    return { entries: this.values.size, bytes }
  }

  private change(key: Key, value: Bytes | undefined): void {
    assert(this.transaction.rollback, 'tables are written inside Database.write')
    const previous = this.values.get(key)
    this.transaction.rollback.push(() => this.set(key, previous))
    this.set(key, value)
  }

  private set(key: Key, value: Bytes | undefined): void {
    if (this.order && this.values.has(key) !== (value !== undefined)) {
      if (value) this.order.splice(lowerBound(this.order, key), 0, key)
      else this.order.splice(lowerBound(this.order, key), 1)
    }
    if (value) this.values.set(key, value)
    else this.values.delete(key)
  }
}

/** The in-memory twin of the LMDB database, for simulations and tests. */
export function createMemoryDatabase(): Database {
  const tables = new Map<string, Table>()
  const transaction: Transaction = { rollback: undefined }
  return {
    path: 'memory',
    tables,
    table(name) {
      const table = tables.get(name) ?? new MemoryTable(transaction)
      tables.set(name, table)
      return table
    },
    write(work) {
      assert(!transaction.rollback, 'writes do not nest')
      const rollback: (() => void)[] = []
      transaction.rollback = rollback
      try {
        return work()
      } catch (error) {
        for (const undo of rollback.reverse()) undo()
        throw error
      } finally {
        transaction.rollback = undefined
      }
    },
    refresh() {},
    checkStructure() {},
    async close() {},
  }
}
