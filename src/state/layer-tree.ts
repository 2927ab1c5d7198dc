import { type Bytes, copyOf, type Hash, type Key, keyOf } from '../primitives/bytes.ts'
import type { BlockId } from '../primitives/header.ts'
import { keccak256 } from '../primitives/keccak.ts'
import { LruCache } from '../runtime/lru.ts'
import { KiB, MiB } from '../runtime/units.ts'
import { damaged } from '../store/database.ts'
import type { StateChanges } from './diff.ts'
import { type Directory, directorySpan, EntryKind, fingerprintOf, type LayerShape, valueIn } from './layer-codec.ts'
import { LayerIndex } from './layer-index.ts'

/** What a layer's record says of it. */
export interface LayerFacts {
  /** Later layers have higher ones. */
  readonly id: number
  /** The layer whose state it changes: that of its block's parent or, if it undoes a block, of that block. */
  readonly parentId: number
  /** It gives the state after this block. */
  readonly block: BlockId
  /** Where its bytes are. */
  readonly position: number
  readonly length: number
  readonly shape: LayerShape
}

/** The state after one block. The root stands for the state tables, and has no bytes. */
export interface Layer extends LayerFacts {
  /** How many layers lead to it from the root. */
  readonly depth: number
  /** Those layers, by depth. A line of descent shares one list, so entries past `depth` are not this layer's. */
  readonly trail: readonly Layer[]
}

type Placed = LayerFacts & { depth: number; trail: Placed[]; held: Bytes | undefined }

/** The depth of a layer whose line to the root was lost in a flush. Only its code can still be read. */
const CUT_OFF = 2 ** 30

const MAX_HELD_LAYERS = 128
/** Spares hashing the code of new contracts at each call. */
const CHECKED_CODE_BYTES = 4 * MiB

export function descendsFrom(layer: Layer, ancestor: Layer): boolean {
  return ancestor.depth <= layer.depth && layer.trail[ancestor.depth] === ancestor
}

/**
 * The immutable layers over the state tables. Their bytes stay in the journal, where the system's file cache shares them
 * among all threads and processes.
 */
export class LayerTree {
  private readonly read: (position: number, length: number) => Bytes
  private readonly salt: number
  private rootLayer!: Placed
  /** Oldest first, with those that are cut off. */
  private all: Placed[] = []
  private readonly byId = new Map<number, Placed>()
  private readonly byBlock = new Map<Key, Placed>()
  private readonly indexes = { values: new LayerIndex<Placed>(), nodes: new LayerIndex<Placed>() }
  private readonly codes = new LruCache<Key, Bytes>(CHECKED_CODE_BYTES, (code) => code.length + KiB)

  constructor(read: LayerTree['read'], salt: number) {
    this.read = read
    this.salt = salt
  }

  get root(): Layer {
    return this.rootLayer
  }

  /** Oldest first, with those that no longer lead to the root. */
  get layers(): readonly Layer[] {
    return this.all
  }

  withId(id: number): Layer | undefined {
    return this.byId.get(id)
  }

  /** The newest, if several give that block's state. */
  of(block: Hash): Layer | undefined {
    return this.byBlock.get(keyOf(block))
  }

  add(facts: LayerFacts): void {
    const { id, parentId, block, position, length, shape } = facts
    const layer = { id, parentId, block, position, length, shape, depth: CUT_OFF, trail: [], held: undefined }
    this.all.push(layer)
    this.place(layer)
  }

  /** The thread that made the newest layer keeps its bytes for a while, since the next blocks read it most. */
  hold(bytes: Bytes, limit: number): void {
    let held = 0
    for (let at = this.all.length - 1; at >= 0; at--) {
      const layer = this.all[at] as Placed
      if (at === this.all.length - 1) layer.held = bytes
      if (!layer.held) break
      held += layer.length
      if (held > limit || at < this.all.length - MAX_HELD_LAYERS) layer.held = undefined
    }
  }

  /** Starts from the tables as they are now, and keeps the layers whose bytes lie from `start` to before `end`. */
  rebase(id: number, block: BlockId, start: number, end: number): void {
    const isKept = ({ position }: Placed): boolean => position >= start && position < end
    for (const layer of this.all)
      Object.assign(layer, { depth: CUT_OFF, trail: [] }, !isKept(layer) && { held: undefined })
    this.all = this.all.filter(isKept)
    this.byId.clear()
    this.byBlock.clear()
    const shape = { values: 0, nodes: 0 }
    this.rootLayer = { id, parentId: id, block, position: 0, length: 0, shape, depth: 0, trail: [], held: undefined }
    this.enter(this.rootLayer)
    for (const layer of this.all) this.place(layer)
    for (const directory of ['values', 'nodes'] as const) {
      const { layers, size } = this.indexes[directory]
      const live = this.all.reduce((sum, layer) => sum + layer.shape[directory], 0)
      const isStale = size > 2 * live || layers.length > 2 * this.all.length || (layers.at(-1)?.position ?? -1) >= end
      if (isStale) this.indexes[directory] = new LayerIndex()
    }
  }

  /** All that differs between the tables and this layer's state. It is good until the next `rebase`. */
  changesUpTo(top: Layer): StateChanges {
    const isUnder = (layer: Layer): boolean => descendsFrom(top, layer)
    return {
      leaf: (owner, key) => this.find(EntryKind.leaf, owner, key, isUnder)?.value,
      node: (owner, path) => this.find(EntryKind.node, owner, path, isUnder)?.value,
      code: (codeHash) => this.code(codeHash),
    }
  }

  /** From any branch. */
  code(codeHash: Key): Bytes | undefined {
    const known = this.codes.get(codeHash)
    if (known) return known
    const oldest = this.all[0]?.id ?? Number.POSITIVE_INFINITY
    const found = this.find(EntryKind.code, '', codeHash, ({ id }) => id >= oldest)
    if (!found) return undefined
    // The EVM keeps code by its hash, so a damaged copy must not reach it even once.
    if (keyOf(keccak256(found.value)) !== codeHash) throw damaged(`code 0x${codeHash} in the journal is wrong`)
    const code = copyOf(found.value)
    this.codes.set(codeHash, code)
    return code
  }

  /** The last block on the way to this layer that has the transaction. */
  transaction(hash: Hash, top: Layer): { block: BlockId; index: number } | undefined {
    const found = this.find(EntryKind.transaction, '', keyOf(hash), (layer) => descendsFrom(top, layer))
    return found && { block: found.layer.block, index: found.value.readUInt32BE() }
  }

  private find(
    kind: EntryKind,
    owner: Key,
    key: Key,
    counts: (layer: Layer) => boolean,
  ): { layer: Layer; value: Bytes } | undefined {
    const index = this.loaded(kind === EntryKind.node ? 'nodes' : 'values')
    return index.find(fingerprintOf(this.salt, kind, owner, key), (layer, offset, length) => {
      if (!counts(layer)) return undefined
      const [bytes, start] = layer.held ? [layer.held, offset] : [this.read(layer.position + offset, length), 0]
      const value = valueIn(bytes, start, start + length, { kind, owner, key })
      return value && { layer, value }
    })
  }

  private loaded(directory: Directory): LayerIndex<Placed> {
    const index = this.indexes[directory]
    const last = index.layers.at(-1)
    if (last === this.all.at(-1)) return index
    for (const layer of this.all.slice(this.all.findLastIndex(({ id }) => id <= (last?.id ?? 0)) + 1)) {
      const [offset, length] = directorySpan(layer.length, layer.shape, directory)
      index.add(layer, layer.held?.subarray(offset, offset + length) ?? this.read(layer.position + offset, length))
    }
    return index
  }

  private place(layer: Placed): void {
    const parent = this.byId.get(layer.parentId)
    if (!parent) return
    layer.depth = parent.depth + 1
    layer.trail = parent.trail.length === layer.depth ? parent.trail : parent.trail.slice(0, layer.depth)
    this.enter(layer)
  }

  private enter(layer: Placed): void {
    layer.trail.push(layer)
    this.byId.set(layer.id, layer)
    this.byBlock.set(keyOf(layer.block.hash), layer)
  }
}
