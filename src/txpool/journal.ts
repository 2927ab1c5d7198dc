import { copyOf } from '../primitives/bytes.ts'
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

  constructor(store: JournalStore) {
    this.store = store
  }

  /** Each account's in nonce order. */
  load(): Entry[] {
    return this.store.entries<Checked>().map(([, saved]) => createEntry({ ...saved, encoded: copyOf(saved.encoded) }))
  }

  update(added: readonly Entry[], removed: readonly Entry[]): void {
    if (added.length + removed.length === 0) return
    this.store.write(() => {
      for (const entry of removed) this.store.delete(placeOf(entry))
      for (const entry of added) {
        const { encoded, sender, authorities, recoveredKeys, blobProofs } = entry
        this.store.set(placeOf(entry), { encoded, sender, authorities, recoveredKeys, blobProofs } satisfies Checked)
      }
    })
  }
}
