import type { Account } from '../primitives/account.ts'
import { type Bytes, fromKey, type Hash, type Key } from '../primitives/bytes.ts'
import { EMPTY_TRIE_ROOT, keccak256 } from '../primitives/keccak.ts'
import { checksummed } from '../store/checksummed.ts'
import { asDamage, type FiledDatabase, type Table } from '../store/database.ts'
import { deleteRange, prefixRange } from '../store/keys.ts'
import { passingKey } from '../store/passing-key.ts'
import { SortedWrites } from '../store/sorted-writes.ts'
import { decodeNode, encodeNode, HASH_BYTES, isLeafNode, type Path } from '../trie/node.ts'
import { FIRST_KEY } from '../trie/range-proof.ts'
import { unpackAccount } from './changes.ts'
import type { StateDiff } from './diff.ts'
import { trieFormOf, unpackSlot } from './leaf.ts'
import { NodeIndex } from './node-index.ts'
import { OwnerIds } from './owner-ids.ts'
import type { FlatEntry, OrderedSource } from './source.ts'

const KEY_NIBBLES = 2 * HASH_BYTES

/**
 * A node's row sorts just before all that is under it, and its length tells it from a leaf's. Paths of 31 nibbles or more
 * take 2^62 hashes to make, and end in their length.
 */
export function nodeRow(path: Path): Key {
  if (path.length < HASH_BYTES - 1) return path.padEnd(2 * path.length + 2, '0')
  return path.padEnd(KEY_NIBBLES, '0') + path.length.toString(16)
}

/**
 * One whole state. Each trie's leaves and inner nodes share a table, in the order of a walk, so a leaf is on one page with
 * the lowest nodes above it. A leaf's trie node is not stored, since its key and value give it.
 */
export class StateTables implements OrderedSource {
  readonly nodeIndex: NodeIndex
  private readonly database: FiledDatabase
  private readonly accounts: Table
  /** Its keys start with their owner's ID. */
  private readonly storage: Table
  private readonly owners: OwnerIds
  private readonly codes: Table

  constructor(database: FiledDatabase) {
    this.database = database
    this.nodeIndex = new NodeIndex(database)
    this.accounts = database.table('accounts')
    this.storage = database.table('storage')
    this.owners = new OwnerIds(database)
    // The EVM keeps code by its hash, so a damaged copy must not reach it even once.
    this.codes = checksummed(database, 'codes')
  }

  account(account: Key): Account | undefined {
    return unpackAccount(this.row('', account))
  }

  slot(account: Key, slot: Key): Hash {
    return unpackSlot(this.row(account, slot))
  }

  leaf(owner: Key, key: Key): Bytes | undefined {
    return this.row(owner, key)
  }

  *slotKeys(account: Key): Iterable<Key> {
    for (const { key } of this.entries(account, FIRST_KEY)) yield key
  }

  code(codeHash: Hash): Bytes | undefined {
    return this.codes.get(codeHash)
  }

  node(owner: Key, path: Path, toward?: Key): Bytes | undefined {
    try {
      return this.row(owner, nodeRow(path)) ?? this.leafNode(owner, path, toward)
    } catch (error) {
      throw asDamage(error, `the trie at 0x${owner}${path}`)
    }
  }

  /** The root of an account's storage trie or, with no account, of the state trie, as the stored nodes have it. */
  storedRoot(account: Key = ''): Hash {
    const root = this.node(account, '')
    return root ? keccak256(root) : EMPTY_TRIE_ROOT
  }

  *entries(owner: Key, origin: Key): Iterable<FlatEntry> {
    for (const row of this.rows(owner, origin)) if (row.key.length === KEY_NIBBLES) yield row
  }

  /** How much is stored, which a walk of the tries must account for. */
  counts(): { rows: number; owners: number } {
    return { rows: this.accounts.size().entries + this.storage.size().entries, owners: this.owners.count() }
  }

  /** Deletes everything but code. */
  clear(): void {
    for (const table of [this.accounts, this.storage]) deleteRange(table, {})
    this.owners.clear()
    this.nodeIndex.rebuild(this.nodeIndex.enabled ? this : undefined, EMPTY_TRIE_ROOT)
  }

  /** Builds or drops the index of nodes by hash. */
  indexNodes(enabled: boolean): void {
    if (enabled !== this.nodeIndex.enabled) this.nodeIndex.rebuild(enabled ? this : undefined, this.storedRoot())
  }

  write(diff: StateDiff): void {
    this.nodeIndex.update(diff.nodes, this)
    const accounts = new SortedWrites(this.database, this.accounts)
    const storage = new SortedWrites(this.database, this.storage)
    const edit = (owner: Key, row: Key, value: Bytes | undefined): void => {
      const [writes, key] = owner ? [storage, this.owners.claim(owner) + row] : [accounts, row]
      if (value?.length) writes.put(key, value)
      else writes.delete(key)
    }
    diff.leaves.visit(edit)
    diff.nodes.visit((owner, path, node) => edit(owner, nodeRow(path), isLeafNode(node) ? undefined : node))
    for (const owner of diff.nodes.owners()) if (owner && diff.node(owner, '')?.length === 0) this.owners.release(owner)
    accounts.flush()
    storage.flush()
    // Code is found by its hash and never deleted, so past states and side branches share the one table.
    for (const [codeHash, code] of diff.codes) this.codes.put(fromKey(codeHash), code)
  }

  private row(owner: Key, row: Key): Bytes | undefined {
    if (!owner) return this.accounts.get(passingKey(row))
    const id = this.owners.find(owner)
    return id === undefined ? undefined : this.storage.get(passingKey(id, row))
  }

  private *rows(owner: Key, first: Key): Iterable<FlatEntry> {
    const id = owner ? this.owners.find(owner) : ''
    if (id === undefined) return
    const start = fromKey(id + first)
    const rows = owner ? this.storage.range({ ...prefixRange(fromKey(id)), start }) : this.accounts.range({ start })
    for (const { key, value } of rows) yield { key: key.toString('hex', id.length / 2), value }
  }

  /** For a path that has no inner node. */
  private leafNode(owner: Key, path: Path, toward: Key | undefined): Bytes | undefined {
    const value = toward?.length === KEY_NIBBLES ? this.row(owner, toward) : undefined
    const leaf = value ? { key: toward as Key, value } : this.onlyLeafUnder(owner, path)
    if (!leaf) return undefined
    const node = encodeNode({ kind: 'leaf', path: leaf.key.slice(path.length), value: trieFormOf(owner, leaf.value) })
    // A shorter one is inside its parent.
    return node.length >= HASH_BYTES ? node : undefined
  }

  private onlyLeafUnder(owner: Key, path: Path): FlatEntry | undefined {
    if (path !== '') {
      const parent = this.row(owner, nodeRow(path.slice(0, -1)))
      if (!parent || decodeNode(parent).kind !== 'branch') return undefined
    }
    const [first] = this.rows(owner, nodeRow(path))
    return first?.key.length === KEY_NIBBLES && first.key.startsWith(path) ? first : undefined
  }
}
