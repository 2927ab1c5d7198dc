export type Unsubscribe = () => void

export interface Subscribable<T> {
  subscribe(listener: (value: T) => void): Unsubscribe
}

/** Plain synchronous notification between parts of the core. Listeners must not throw. */
export class Feed<T> implements Subscribable<T> {
  private readonly entries = new Set<{ readonly listener: (value: T) => void }>()
  /** Those who come or go during an emission do not change it. Kept until they do, so that thousands can at little cost. */
  private snapshot: readonly { readonly listener: (value: T) => void }[] | undefined

  get size(): number {
    return this.entries.size
  }

  subscribe(listener: (value: T) => void): Unsubscribe {
    const entry = { listener }
    this.entries.add(entry)
    this.snapshot = undefined
    return () => {
      this.entries.delete(entry)
      this.snapshot = undefined
    }
  }

  emit(value: T): void {
    this.snapshot ??= [...this.entries]
    for (const { listener } of this.snapshot) listener(value)
  }
}
