export type Unsubscribe = () => void

export interface Subscribable<T> {
  subscribe(listener: (value: T) => void): Unsubscribe
}

/** Plain synchronous notification between parts of the core. Listeners must not throw. */
export class Feed<T> implements Subscribable<T> {
  private listeners: readonly { listener: (value: T) => void }[] = []

  get size(): number {
    return this.listeners.length
  }

  subscribe(listener: (value: T) => void): Unsubscribe {
    const entry = { listener }
    this.listeners = [...this.listeners, entry]
    return () => {
      this.listeners = this.listeners.filter((other) => other !== entry)
    }
  }

  emit(value: T): void {
    for (const { listener } of this.listeners) listener(value)
  }
}
