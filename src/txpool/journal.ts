import { type Bytes, copyOf } from '../primitives/bytes.ts'
import { type Checked, createEntry, type Entry } from './entry.ts'

/** Each `write` is atomic and durable. */
export interface JournalStore {
  entries<Value>(): [key: string, value: Value][]
  set(key: string, value: unknown): void
  delete(key: string): void
  write(work: () => void): void
}

/** Names a sender's nonce, and sorts by it. A replacement has the place of what it replaces. */
export function placeOf({ senderKey, tx }: Pick<Entry, 'senderKey' | 'tx'>): string {
  return `${senderKey}/${tx.nonce.toString(16).padStart(16, '0')}`
}

/** The local accounts' transactions, kept across restarts. */
export class Journal {
  private readonly store: JournalStore
  /** The encoding that each place holds. */
  private readonly held = new Map<string, Bytes>()

  constructor(store: JournalStore) {
    this.store = store
  }

  /** Each account's in nonce order. */
  load(): Entry[] {
    return this.store.entries<Checked>().map(([place, saved]) => {
      const entry = createEntry({ ...saved, encoded: copyOf(saved.encoded) })
      this.held.set(place, entry.encoded)
      return entry
    })
  }

  holds(entry: Entry): boolean {
    return this.held.get(placeOf(entry)) === entry.encoded
  }

  /** If it throws, what should have been removed expires again after the next start. */
  update(added: readonly Entry[], removed: readonly Entry[]): void {
    if (added.length + removed.length === 0) return
    for (const entry of removed) this.held.delete(placeOf(entry))
    this.store.write(() => {
      for (const entry of removed) this.store.delete(placeOf(entry))
      for (const entry of added) {
        const { encoded, sender, authorities, recoveredKeys, blobProofs } = entry
        this.store.set(placeOf(entry), { encoded, sender, authorities, recoveredKeys, blobProofs } satisfies Checked)
      }
    })
    for (const entry of added) this.held.set(placeOf(entry), entry.encoded)
  }
}
