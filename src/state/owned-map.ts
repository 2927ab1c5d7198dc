import type { Key } from '../primitives/bytes.ts'
import { sortedKeys } from '../store/sorted-writes.ts'

/** Values by an account's key and then by a key of their own. Joining the two would cost more than a look-up does. */
export class OwnedMap<Value> {
  /** Over all owners. */
  size = 0
  private readonly owners = new Map<Key, Map<Key, Value>>()

  get(owner: Key, key: Key): Value | undefined {
    return this.owners.get(owner)?.get(key)
  }

  keysOf(owner: Key): Iterable<Key> {
    return this.owners.get(owner)?.keys() ?? []
  }

  set(owner: Key, key: Key, value: Value): void {
    let values = this.owners.get(owner)
    if (!values) {
      values = new Map()
      this.owners.set(owner, values)
    }
    this.size -= values.size
    this.size += values.set(key, value).size
  }

  merge(next: OwnedMap<Value>): void {
    for (const [owner, values] of next.owners) for (const [key, value] of values) this.set(owner, key, value)
  }

  forEachInOrder(visit: (owner: Key, key: Key, value: Value) => void): void {
    for (const owner of sortedKeys(this.owners)) {
      const values = this.owners.get(owner) as Map<Key, Value>
      for (const key of sortedKeys(values)) visit(owner, key, values.get(key) as Value)
    }
  }
}
