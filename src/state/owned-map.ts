import type { Key } from '../primitives/bytes.ts'

/** Values by an account's key and then by a key of their own. Joining the two would cost more than a look-up does. */
export class OwnedMap<Value> {
  /** Over all owners. */
  size = 0
  private readonly maps = new Map<Key, Map<Key, Value>>()

  get(owner: Key, key: Key): Value | undefined {
    return this.maps.get(owner)?.get(key)
  }

  owners(): Iterable<Key> {
    return this.maps.keys()
  }

  set(owner: Key, key: Key, value: Value): void {
    let values = this.maps.get(owner)
    if (!values) {
      values = new Map()
      this.maps.set(owner, values)
    }
    this.size -= values.size
    this.size += values.set(key, value).size
  }

  visit(visitor: (owner: Key, key: Key, value: Value) => void): void {
    for (const [owner, values] of this.maps) for (const [key, value] of values) visitor(owner, key, value)
  }
}
