/** A binary heap, which gives its items in the order of `comesFirst`. */
export class Heap<T> {
  private readonly items: T[] = []
  private readonly comesFirst: (a: T, b: T) => boolean

  constructor(comesFirst: (a: T, b: T) => boolean, items: Iterable<T> = []) {
    this.comesFirst = comesFirst
    for (const item of items) this.push(item)
  }

  get size(): number {
    return this.items.length
  }

  peek(): T | undefined {
    return this.items[0]
  }

  push(item: T): void {
    const { items } = this
    let at = items.length
    for (; at > 0 && this.comesFirst(item, items[(at - 1) >> 1] as T); at = (at - 1) >> 1) {
      items[at] = items[(at - 1) >> 1] as T
    }
    items[at] = item
  }

  pop(): T | undefined {
    const { items } = this
    const first = items[0]
    const last = items.pop() as T
    if (items.length === 0) return first
    let at = 0
    for (let child = 1; child < items.length; child = 2 * at + 1) {
      if (child + 1 < items.length && this.comesFirst(items[child + 1] as T, items[child] as T)) child++
      if (this.comesFirst(last, items[child] as T)) break
      items[at] = items[child] as T
      at = child
    }
    items[at] = last
    return first
  }
}
