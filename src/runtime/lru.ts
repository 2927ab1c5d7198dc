/** A map that forgets its least recently used entries once their total weight passes the capacity. */
export class LruCache<K, V> {
  private readonly entries = new Map<K, V>()
  private readonly capacity: number
  private readonly weigh: (value: V) => number
  private total = 0

  /** Without `weigh`, the capacity is a count of entries. */
  constructor(capacity: number, weigh: (value: V) => number = () => 1) {
    this.capacity = capacity
    this.weigh = weigh
  }

  get size(): number {
    return this.entries.size
  }

  get weight(): number {
    return this.total
  }

  has(key: K): boolean {
    return this.entries.has(key)
  }

  get(key: K): V | undefined {
    const value = this.entries.get(key)
    if (value !== undefined) {
      this.entries.delete(key)
      this.entries.set(key, value)
    }
    return value
  }

  set(key: K, value: V): void {
    this.delete(key)
    this.entries.set(key, value)
    this.total += this.weigh(value)
    if (this.total <= this.capacity) return
    for (const oldest of this.entries.keys()) {
      this.delete(oldest)
      if (this.total <= this.capacity) break
    }
  }

  delete(key: K): void {
    if (!this.entries.has(key)) return
    this.total -= this.weigh(this.entries.get(key) as V)
    this.entries.delete(key)
  }

  clear(): void {
    this.entries.clear()
    this.total = 0
  }
}
