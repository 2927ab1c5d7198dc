import { copyOf } from '../primitives/bytes.ts'
import { type BlockId, decodeHeader, type Header } from '../primitives/header.ts'
import { readList } from '../primitives/rlp-decode.ts'
import { encodeRlp } from '../primitives/rlp-encode.ts'
import { checksummed } from '../store/checksummed.ts'
import type { Database, Table } from '../store/database.ts'
import { deleteRange, encodeNumber } from '../store/keys.ts'

/** Stored headers, from `bottom` to `top`, each of which is the parent of the next. */
interface Run {
  readonly bottom: number
  readonly top: number
}

/** Sorts after every number. */
const RUNS_KEY = Buffer.from('runs')

/**
 * Headers that lead to a trusted head and wait for their bodies, by number. They survive restarts and changes of head:
 * a later sync that meets one of them skips to the bottom of its run.
 */
export class HeaderStore {
  private readonly database: Database
  private readonly table: Table

  constructor(database: Database) {
    this.database = database
    this.table = checksummed(database, 'sync-headers')
  }

  get(number: number): Header | undefined {
    const raw = this.table.get(encodeNumber(number))
    return raw && decodeHeader(copyOf(raw))
  }

  /** The oldest stored ancestor of a block, if the block itself is stored. */
  oldestAncestor({ number, hash }: BlockId): Header | undefined {
    const run = this.runs().find(({ bottom, top }) => bottom <= number && number <= top)
    return run && this.get(number)?.hash.equals(hash) ? this.get(run.bottom) : undefined
  }

  /** The top of the highest run that ends below this number, or 0. */
  nextTopBelow(number: number): number {
    return this.runs().findLast(({ top }) => top < number)?.top ?? 0
  }

  /** Stores linked headers, newest first, over any others of the same numbers. */
  put(headers: readonly Header[]): void {
    const [top, bottom] = [headers[0]?.number, headers.at(-1)?.number]
    if (top === undefined || bottom === undefined) return
    this.database.write(() => {
      for (const { number, raw } of headers.toReversed()) this.table.put(encodeNumber(number), raw)
      this.saveRuns([...this.runsOutside({ bottom, top }), { bottom, top }])
    })
  }

  /** Forgets the headers up to and including a number. */
  dropThrough(number: number): void {
    if (!this.runs().some(({ bottom }) => bottom <= number)) return
    this.database.write(() => {
      deleteRange(this.table, { end: encodeNumber(number + 1) })
      this.saveRuns(this.runsOutside({ bottom: 0, top: number }))
    })
  }

  /** Lowest first. */
  private runs(): Run[] {
    const raw = this.table.get(RUNS_KEY)
    return raw ? readList(raw).rest((runs) => runs.record((run) => ({ bottom: run.number(), top: run.number() }))) : []
  }

  private runsOutside(cut: Run): Run[] {
    return this.runs()
      .flatMap(({ bottom, top }) => [
        { bottom, top: Math.min(top, cut.bottom - 1) },
        { bottom: Math.max(bottom, cut.top + 1), top },
      ])
      .filter(({ bottom, top }) => bottom <= top)
  }

  private saveRuns(runs: readonly Run[]): void {
    const joined: Run[] = []
    for (const run of runs.toSorted((a, b) => a.bottom - b.bottom)) {
      const below = joined.at(-1)
      const parent = below?.top === run.bottom - 1 ? this.get(below.top) : undefined
      if (below && parent && this.get(run.bottom)?.parentHash.equals(parent.hash)) {
        joined.splice(-1, 1, { bottom: below.bottom, top: run.top })
      } else joined.push(run)
    }
    this.table.put(RUNS_KEY, encodeRlp(joined.map(({ bottom, top }) => [bottom, top])))
  }
}
