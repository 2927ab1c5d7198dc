import { MiB } from '../runtime/units.ts'
import type { Entry } from './entry.ts'
import { placeOf } from './journal.ts'

export interface Departure {
  readonly entry: Entry
  readonly local: boolean
  /** The number of the head when it left. */
  readonly at: number
}

/** A deeper reorg returns only what its blocks hold. */
export const MAX_REORG_BLOCKS = 64
const MAX_BYTES = 128 * MiB
/** What a decoded entry takes apart from its encoding. */
const ENTRY_BYTES = 2048

/**
 * Entries that have left the pool, and that a reorg could bring back with more than their block holds: a sidecar, or
 * their standing as local. A local one keeps its place in the journal for as long as it is here.
 */
export class Departures {
  private readonly byPlace = new Map<string, Departure>()
  private bytes = 0

  get(place: string): Departure | undefined {
    return this.byPlace.get(place)
  }

  add(departure: Departure): void {
    this.delete(departure.entry)
    this.byPlace.set(placeOf(departure.entry), departure)
    this.bytes += departure.entry.size + ENTRY_BYTES
  }

  /** Forgets whatever had the entry's sender and nonce. */
  delete(entry: Entry): void {
    const place = placeOf(entry)
    const departure = this.byPlace.get(place)
    if (departure) this.bytes -= departure.entry.size + ENTRY_BYTES
    this.byPlace.delete(place)
  }

  /** Removes and returns those that are too old to come back, or beyond the limit of bytes. */
  expire(head: number): Departure[] {
    const expired: Departure[] = []
    for (const departure of this.byPlace.values()) {
      if (departure.at + MAX_REORG_BLOCKS > head && this.bytes <= MAX_BYTES) break
      this.delete(departure.entry)
      expired.push(departure)
    }
    return expired
  }
}
