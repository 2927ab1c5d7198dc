// Reads a genesis file in one pass, and holds nothing of `alloc` but its packed form.
import { statSync } from 'node:fs'
import { KeelsonError } from '../runtime/errors.ts'
import { runAtOnce, type Steps } from '../runtime/steps.ts'
import { readTextPieces } from '../runtime/text-file.ts'
import { MiB } from '../runtime/units.ts'
import type { Genesis } from './genesis.ts'
import { blame, checkAccountIn, readAccount, readGenesis, readSlot } from './genesis-json.ts'
import { JsonField } from './json-field.ts'
import { JsonScanner } from './json-scanner.ts'
import type { Dialect } from './other-clients.ts'
import { PackedAlloc, type PackedGenesis } from './packed-alloc.ts'

/** It bounds the packed accounts, and with them the memory that a start takes. */
const MAX_FILE_BYTES = 256 * MiB
const STEP_BYTES = MiB
/** At the top level, or in one account. */
const MAX_KEYS = 10_000
const DIALECTS: readonly Dialect[] = ['geth', 'besu']

const isNamed = (written: string, name: string): boolean => written.trim().toLowerCase() === name

class GenesisScan {
  private readonly json: JsonScanner
  /** How far the file has been read, if it is time to pause. */
  private readonly pauseDue: () => number | undefined
  private alloc = new PackedAlloc()
  /** The first in `alloc` for each dialect. Only `config` tells which counts, and it may come last. */
  private readonly mistakes = new Map<Dialect, KeelsonError>()

  constructor(json: JsonScanner, pauseDue: () => number | undefined) {
    this.json = json
    this.pauseDue = pauseDue
  }

  *genesis(): Steps<PackedGenesis> {
    const { json } = this
    const root = yield* this.outline(new JsonField({}), 'alloc', this.accounts)
    json.end()
    return readGenesis(root, (alloc, dialect) => {
      // This throws for one that is not an object.
      if (!alloc?.entries()) return new PackedAlloc()
      const mistake = this.mistakes.get(dialect)
      if (mistake) throw mistake
      return this.alloc
    })
  }

  /** The next value, with nothing inside its members but for a `config`. `scan` reads the object called `large`. */
  private *outline(place: JsonField, large: string, scan: (member: JsonField) => Steps): Steps<JsonField> {
    const { json } = this
    if (!json.nextIsObject) return new JsonField(json.skip(), place.path)
    const members: [string, unknown][] = []
    for (const name of json.members(MAX_KEYS)) {
      if (json.nextIsObject && isNamed(name, large)) {
        yield* scan.call(this, place.child(name, {}))
        members.push([name, {}])
      } else members.push([name, !place.path && isNamed(name, 'config') ? json.value() : json.skip()])
    }
    return new JsonField(Object.fromEntries(members), place.path)
  }

  private *accounts(alloc: JsonField): Steps {
    this.alloc = new PackedAlloc()
    this.mistakes.clear()
    for (const name of this.json.members()) {
      const account = yield* this.outline(alloc.child(name, {}), 'storage', this.slots)
      if (account.value !== null) this.addAccount(name, account)
      const done = this.pauseDue()
      if (done !== undefined) yield done
    }
  }

  private addAccount(name: string, account: JsonField): void {
    this.noteMistake(DIALECTS, () => {
      const fields = readAccount(name, account)
      // This throws for one that is not an object.
      if (!account.optional('storage')?.entries()) this.alloc.dropSlots()
      this.alloc.addAccount(fields)
    })
    for (const dialect of DIALECTS) this.noteMistake([dialect], () => checkAccountIn(dialect, account))
  }

  private *slots(storage: JsonField): Steps {
    this.alloc.dropSlots()
    for (const name of this.json.members()) {
      const value = this.json.skip()
      if (value !== null)
        this.noteMistake(DIALECTS, () => this.alloc.addSlot(readSlot(name, storage.child(name, value))))
      const done = this.pauseDue()
      if (done !== undefined) yield done
    }
  }

  private noteMistake(dialects: readonly Dialect[], work: () => void): void {
    if (dialects.every((dialect) => this.mistakes.has(dialect))) return
    try {
      work()
    } catch (error) {
      if (!(error instanceof KeelsonError)) throw error
      for (const dialect of dialects) if (!this.mistakes.has(dialect)) this.mistakes.set(dialect, error)
    }
  }
}

/** Throws `BAD_GENESIS`, or as `readTextFile` does. */
export function* readingGenesisFile(path: string): Steps<PackedGenesis> {
  let [readBytes, pausedAt] = [0, 0]
  const pieces = readTextPieces(path, { what: 'genesis file', maxBytes: MAX_FILE_BYTES }, (bytes) => {
    readBytes += bytes
  })
  function pauseDue(): number | undefined {
    if (readBytes - pausedAt < STEP_BYTES) return undefined
    pausedAt = readBytes
    // A pipe has no size.
    const size = statSync(path, { throwIfNoEntry: false })?.size ?? 0
    return size >= readBytes ? readBytes / size : 0
  }
  try {
    return yield* new GenesisScan(new JsonScanner(pieces), pauseDue).genesis()
  } catch (error) {
    throw blame(`genesis file ${path}`, error)
  } finally {
    pieces.return(undefined)
  }
}

/** For a file that is known to be small. */
export function readGenesisFile(path: string): Genesis {
  const genesis = runAtOnce(readingGenesisFile(path))
  return { ...genesis, alloc: genesis.alloc.unpack() }
}
