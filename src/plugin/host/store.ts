import { deserialize, serialize } from 'node:v8'
import type { Bytes } from '../../primitives/bytes.ts'
import { KeelsonError } from '../../runtime/errors.ts'
import { checksummed } from '../../store/checksummed.ts'
import type { Database } from '../../store/database.ts'
import type { Store, StoreRange } from '../storage.ts'

/** LMDB's limit. */
const MAX_KEY_BYTES = 511
/** No UTF-8 text has this byte, so a prefix followed by it sorts after every key that has the prefix. */
const AFTER_ALL_TEXT = Buffer.of(0xff)

function keyBytes(key: string): Bytes {
  const bytes = typeof key === 'string' ? Buffer.from(key) : undefined
  if (bytes && bytes.length > 0 && bytes.length <= MAX_KEY_BYTES) return bytes
  throw new KeelsonError('BAD_STORE_KEY', `a store key must be text of 1 to ${MAX_KEY_BYTES} bytes`)
}

function firstKey({ prefix = '', start, reverse }: StoreRange): Bytes | undefined {
  const edge = reverse ? Buffer.concat([Buffer.from(prefix), AFTER_ALL_TEXT]) : Buffer.from(prefix)
  const asked = start ? keyBytes(start) : edge
  const first = Buffer.compare(asked, edge) > 0 !== Boolean(reverse) ? asked : edge
  return first.length > 0 ? first.subarray(0, MAX_KEY_BYTES) : undefined
}

/** A plugin's database, with one table for its own data and one for its followers' cursors. */
export class PluginDatabase {
  readonly data: Store = this.storeOf('data')
  readonly cursors: Store = this.storeOf('cursors')
  private readonly open: () => Database
  private database: Database | undefined
  private writing = false
  /** Takes back the changes of a write that is inside another, which the database cannot roll back alone. */
  private undo: (() => void)[] | undefined
  private closed = false

  constructor(open: () => Database) {
    this.open = open
  }

  async close(): Promise<void> {
    this.closed = true
    await this.database?.close()
  }

  private opened(): Database {
    if (this.closed) throw new KeelsonError('STOPPED', 'the store is closed, because its plugin has stopped')
    if (!this.database) {
      this.database = this.open()
      // A table that is first opened in a write would be lost if that write failed.
      this.database.table('data')
      this.database.table('cursors')
    }
    return this.database
  }

  private write<Result>(work: () => Result): Result {
    if (this.writing) return this.writeInside(work)
    this.writing = true
    try {
      return this.opened().write(() => {
        const result = work()
        if (!(result instanceof Promise)) return result
        result.catch(() => {})
        throw new KeelsonError('ASYNC_WRITE', 'a commit must be synchronous; await what it needs before it')
      })
    } finally {
      this.writing = false
    }
  }

  private writeInside<Result>(work: () => Result): Result {
    const outer = this.undo
    const steps = outer ?? []
    const { length } = steps
    this.undo = steps
    try {
      return work()
    } catch (error) {
      for (const step of steps.splice(length).reverse()) step()
      throw error
    } finally {
      this.undo = outer
    }
  }

  private storeOf(name: string): Store {
    const table = () => checksummed(this.opened(), name)
    const put = (key: Bytes, value: Bytes | undefined): void => (value ? table().put(key, value) : table().delete(key))
    const change = (key: Bytes, value: Bytes | undefined): void => {
      if (this.undo) {
        const before = table().get(key)
        this.undo.push(() => put(key, before))
      }
      if (this.writing) put(key, value)
      else this.write(() => put(key, value))
    }
    return {
      get(key) {
        const bytes = table().get(keyBytes(key))
        return bytes && deserialize(bytes)
      },
      entries<Value>(range: StoreRange = {}) {
        const found: [string, Value][] = []
        for (const { key, value } of table().range({ start: firstKey(range), reverse: range.reverse })) {
          const text = key.toString()
          if (found.length === range.limit || !text.startsWith(range.prefix ?? '')) break
          found.push([text, deserialize(value)])
        }
        return found
      },
      set: (key, value) => change(keyBytes(key), serialize(value)),
      delete: (key) => change(keyBytes(key), undefined),
      write: (work) => this.write(work),
    }
  }
}
