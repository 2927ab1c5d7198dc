import { type Bytes, fromHex, toHex } from '../../primitives/bytes.ts'
import type { ChainConfig } from '../../primitives/chain-config.ts'
import { checksummed } from '../../store/checksummed.ts'
import { type Database, damaged, type FiledDatabase, StorageError, type Table } from '../../store/database.ts'
import { decodeNumber, encodeNumber } from '../../store/keys.ts'

/** Raise it, with a migration, whenever stored bytes change their meaning. Its own record must keep its form. */
export const FORMAT_VERSION = 2

/**
 * The numbers that describe the tables. Most are canonical block numbers. While the journal has a head, that says where
 * the chain's head, safe and finalized blocks and oldest state are.
 */
export type Marker =
  | 'format'
  /** The block whose state the tables hold. */
  | 'head'
  | 'safe'
  | 'finalized'
  /** The oldest state that undo records reach back to. For a light client, where its unbroken headers start. */
  | 'oldestState'
  /** The position in the journal up to which it has been flushed. */
  | 'journalStart'
  /** A position that the journal has reached, so that one which is lost is not taken for an empty one. */
  | 'journalReached'
  /** The ID of the last layer that was flushed. */
  | 'layer'
  | 'layerSalt'
  /** The number of today's rules. */
  | 'rulebook'
  /** The last block downloaded without its state. While it is set, the database holds no complete state. */
  | 'historyHead'
  /** Set for a light client, whose head follows its headers. */
  | 'headersOnly'
  /** The blocks between the genesis and this one have lost their bodies and receipts. */
  | 'oldestBlock'
  /** The transaction index has exactly the canonical blocks from this one on. Without it, it has them all. */
  | 'oldestIndexed'
  /** This and the next three are the limits on history. */
  | 'keptBlocks'
  | 'prunePoint'
  | 'indexedBlocks'
  | 'defaultIndexedBlocks'

/** All that decides whether a block is valid. */
export interface Rulebook {
  readonly config: ChainConfig
  readonly fakePow: boolean
}

const RULEBOOKS_KEY = Buffer.from('rulebooks')
const CONFIG_KEY = Buffer.from('config')
const PROGRESS_KEY = Buffer.from('stateProgress')

// JSON has neither bigints nor bytes, so each is an object with one tagged key.
function tag(this: Record<string, unknown>, key: string, value: unknown): unknown {
  const original = this[key]
  if (Buffer.isBuffer(original)) return { $bytes: toHex(original) }
  return typeof value === 'bigint' ? { $integer: value.toString() } : value
}

function untag(_key: string, value: { $bytes?: string; $integer?: string } | null): unknown {
  if (value?.$bytes !== undefined) return fromHex(value.$bytes)
  return value?.$integer === undefined ? value : BigInt(value.$integer)
}

export class ChainMeta {
  private readonly table: Table
  private readonly view: (() => number) | undefined
  /** Most reads of the chain need a marker or two, and they change only with the view. */
  private readonly known = new Map<Marker, number | undefined>()
  private knownIn: number | undefined

  constructor(database: Database | FiledDatabase) {
    this.table = checksummed(database, 'meta')
    this.view = 'view' in database ? () => database.view() : undefined
  }

  find(marker: Marker): number | undefined {
    const view = this.view?.()
    if (view === undefined || view !== this.knownIn) this.known.clear()
    this.knownIn = view
    if (!this.known.has(marker)) {
      const value = this.table.get(Buffer.from(marker))
      this.known.set(marker, value && decodeNumber(value))
    }
    return this.known.get(marker)
  }

  get(marker: Marker): number {
    return stored(this.find(marker), `its "${marker}" marker`)
  }

  set(marker: Marker, number: number | undefined): void {
    this.known.delete(marker)
    if (number === undefined) this.table.delete(Buffer.from(marker))
    else this.table.put(Buffer.from(marker), encodeNumber(number))
  }

  config(): ChainConfig {
    return JSON.parse(stored(this.table.get(CONFIG_KEY), 'its chain configuration').toString(), untag)
  }

  setConfig(config: ChainConfig): void {
    const value = Buffer.from(JSON.stringify(config, tag))
    if (!this.table.get(CONFIG_KEY)?.equals(value)) this.table.put(CONFIG_KEY, value)
  }

  rulebooks(): Rulebook[] {
    return JSON.parse(this.table.get(RULEBOOKS_KEY)?.toString() ?? '[]', untag)
  }

  setRulebooks(rulebooks: readonly Rulebook[]): void {
    this.table.put(RULEBOOKS_KEY, Buffer.from(JSON.stringify(rulebooks, tag)))
  }

  /** The downloader's note of how far the state has come. */
  stateProgress(): Bytes | undefined {
    return this.table.get(PROGRESS_KEY)
  }

  setStateProgress(progress: Bytes | undefined): void {
    if (progress) this.table.put(PROGRESS_KEY, progress)
    else this.table.delete(PROGRESS_KEY)
  }

  /** Whether a chain is stored here. Throws if it is in another format. */
  holdsChain(): boolean {
    const format = this.find('format')
    if (format !== undefined && format > FORMAT_VERSION) {
      const formats = `format ${format}, and this release reads up to ${FORMAT_VERSION}`
      throw new StorageError('NEWER_FORMAT', `the data directory has ${formats}: upgrade Keelson`)
    }
    if (format !== undefined && format < FORMAT_VERSION)
      throw new StorageError(
        'OLDER_FORMAT',
        `the data directory has format ${format}: run Keelson on it, to migrate it`,
      )
    return format !== undefined
  }
}

/** Returns something that every intact database holds. */
export function stored<T>(value: T | undefined, what: string): T {
  if (value === undefined) throw damaged(`it lacks ${what}`)
  return value
}
