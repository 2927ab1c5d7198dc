import type { BlockAttributes } from '../builder/block-draft.ts'
import { withdrawalItems } from '../primitives/block.ts'
import { type Bytes, EMPTY_BYTES, type Key, keyOf } from '../primitives/bytes.ts'
import type { Header } from '../primitives/header.ts'
import { keccak256 } from '../primitives/keccak.ts'
import { encodeRlp } from '../primitives/rlp-encode.ts'
import { type Clock, type Timer, withTimeout } from '../runtime/clock.ts'
import { messageOf } from '../runtime/errors.ts'
import type { Log } from '../runtime/log.ts'
import { LruCache } from '../runtime/lru.ts'
import type { TaskGroup } from '../runtime/tasks.ts'
import { SECOND_MS } from '../runtime/units.ts'
import type { BlockSource, BuiltBlock } from '../txpool/block-source.ts'

interface Surroundings {
  readonly clock: Clock
  readonly log: Log
  readonly tasks: Pick<TaskGroup, 'after'>
}

export const PAYLOAD_ID_BYTES = 8
/** A consensus client needs one or two at a time. */
const KEPT_BUILDS = 10
/** The rest between one build of a payload and the next, which leaves the threads free to check blocks. */
const REBUILD_MS = SECOND_MS
/** Two slots: a payload is asked for up to a slot ahead, and is useless once its own has passed. */
const IMPROVE_FOR_MS = 24 * SECOND_MS
/** Half of the second that `engine_getPayload` has. */
const LAST_BUILD_MS = SECOND_MS / 2

/** One payload: first empty, so that there is always an answer, and then rebuilt as transactions arrive. */
export class PayloadBuild {
  readonly timestamp: bigint
  private readonly build: (empty: boolean) => Promise<BuiltBlock>
  private readonly surroundings: Surroundings
  private readonly endMs: number
  private readonly fallback: Promise<BuiltBlock>
  private best: BuiltBlock | undefined
  private improving: Promise<void> | undefined
  private rebuild: Timer | undefined
  private isStale = true
  private taken: Promise<BuiltBlock> | undefined

  constructor(timestamp: bigint, build: (empty: boolean) => Promise<BuiltBlock>, surroundings: Surroundings) {
    this.timestamp = timestamp
    this.build = build
    this.surroundings = surroundings
    this.endMs = surroundings.clock.monotonic() + IMPROVE_FOR_MS
    this.fallback = build(true)
    // `finish` builds it again, and whoever takes the payload hears if that fails too.
    this.fallback.catch(() => {})
    void this.improve()
  }

  get isOpen(): boolean {
    return !this.taken && this.surroundings.clock.monotonic() < this.endMs
  }

  poolChanged(): void {
    this.isStale = true
    if (this.improving || this.rebuild || !this.isOpen) return
    this.rebuild = this.surroundings.tasks.after('rebuild a payload', REBUILD_MS, () => this.improve())
  }

  /** Ends the building. Every call gives the same block. */
  take(): Promise<BuiltBlock> {
    this.taken ??= this.finish().catch((error) => {
      this.taken = undefined
      throw error
    })
    return this.taken
  }

  private async finish(): Promise<BuiltBlock> {
    const last = this.improve().then(() => this.improve())
    await withTimeout(this.surroundings.clock, LAST_BUILD_MS, last, () => new Error('late')).catch(() => {})
    return this.best ?? this.fallback.catch(() => this.build(true))
  }

  /** Never rejects. */
  private improve(): Promise<void> {
    this.rebuild?.cancel()
    this.rebuild = undefined
    if (this.improving || !this.isStale) return this.improving ?? Promise.resolve()
    this.isStale = false
    this.improving = this.build(false)
      .then((built) => {
        if (built.fees >= (this.best?.fees ?? 0n)) this.best = built
      })
      .catch((error) => {
        this.isStale = true
        this.surroundings.log.warn('Could not fill a payload', { why: messageOf(error) })
      })
      .finally(() => {
        this.improving = undefined
        if (this.isStale) this.poolChanged()
      })
    return this.improving
  }
}

function payloadIdOf(parent: Header, attributes: BlockAttributes): Bytes {
  const { timestamp, mixHash, coinbase, parentBeaconBlockRoot, withdrawals = [] } = attributes
  const chosen = [mixHash, coinbase, parentBeaconBlockRoot].map((bytes) => bytes ?? EMPTY_BYTES)
  const hash = keccak256(encodeRlp([parent.hash, timestamp, ...chosen, withdrawals.map(withdrawalItems)]))
  return hash.subarray(0, PAYLOAD_ID_BYTES)
}

/** The payloads that a consensus client has asked for. */
export class PayloadBuilds {
  private readonly source: BlockSource
  private readonly surroundings: Surroundings
  private readonly byId = new LruCache<Key, PayloadBuild>(KEPT_BUILDS)
  private open: PayloadBuild[] = []

  constructor(source: BlockSource, surroundings: Surroundings) {
    this.source = source
    this.surroundings = surroundings
  }

  /** Gives the payload's ID. The same request gives the same one, and starts nothing anew. */
  start(parent: Header, attributes: BlockAttributes): Bytes {
    const id = payloadIdOf(parent, attributes)
    if (this.byId.get(keyOf(id))) return id
    const run = (empty: boolean): Promise<BuiltBlock> => this.source(parent, attributes, { empty })
    const build = new PayloadBuild(attributes.timestamp, run, this.surroundings)
    this.byId.set(keyOf(id), build)
    this.open = [...this.open, build].slice(-KEPT_BUILDS)
    return id
  }

  find(id: Bytes): PayloadBuild | undefined {
    return this.byId.get(keyOf(id))
  }

  poolChanged(): void {
    this.open = this.open.filter(({ isOpen }) => isOpen)
    for (const build of this.open) build.poolChanged()
  }
}
