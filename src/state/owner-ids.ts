import { type Key, keyOf } from '../primitives/bytes.ts'
import type { FiledDatabase, Table } from '../store/database.ts'
import { deleteRange } from '../store/keys.ts'
import { passingKey } from '../store/passing-key.ts'

/** Enough for a hundred times the contracts that mainnet has ever had. */
const ID_BYTES = 4
/** Shorter than any account's key. */
const LAST_ID = Buffer.of(0)
/** More contracts than a block reaches. */
const MAX_REMEMBERED = 16_384

/** A short name for each account that has storage, so that its rows need not repeat its 32-byte key. None is used twice. */
export class OwnerIds {
  private readonly database: FiledDatabase
  private readonly table: Table
  /** Null for an account that has none. */
  private readonly remembered = new Map<Key, Key | null>()
  private view = -1

  constructor(database: FiledDatabase) {
    this.database = database
    this.table = database.table('owners')
  }

  find(owner: Key): Key | undefined {
    const view = this.database.view()
    if (view !== this.view || this.remembered.size >= MAX_REMEMBERED) this.remembered.clear()
    this.view = view
    let id = this.remembered.get(owner)
    if (id === undefined) {
      id = this.table.get(passingKey(owner))?.toString('hex') ?? null
      this.remembered.set(owner, id)
    }
    return id ?? undefined
  }

  claim(owner: Key): Key {
    const known = this.find(owner)
    if (known !== undefined) return known
    const id = Buffer.allocUnsafe(ID_BYTES)
    id.writeUInt32BE((this.table.get(LAST_ID)?.readUInt32BE() ?? 0) + 1)
    this.table.put(LAST_ID, id)
    this.table.put(passingKey(owner), id)
    this.remembered.set(owner, keyOf(id))
    return keyOf(id)
  }

  release(owner: Key): void {
    this.table.delete(passingKey(owner))
    this.remembered.delete(owner)
  }

  count(): number {
    return this.table.size().entries - (this.table.get(LAST_ID) ? 1 : 0)
  }

  clear(): void {
    deleteRange(this.table, {})
    this.remembered.clear()
  }
}
