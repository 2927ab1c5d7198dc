import { type Account, encodeSlimAccount } from '../primitives/account.ts'
import { type Bytes, fromKey, type Hash, type Key, padLeft, trimLeadingZeros, ZERO_HASH } from '../primitives/bytes.ts'
import { EMPTY_TRIE_ROOT, keccak256 } from '../primitives/keccak.ts'
import { checksummed } from '../store/checksummed.ts'
import type { Database, Table } from '../store/database.ts'
import { deleteRange, prefixRange } from '../store/keys.ts'
import { passingKey } from '../store/passing-key.ts'
import { sortedKeys } from '../store/sorted-writes.ts'
import type { Path } from '../trie/node.ts'
import { unpackAccount } from './changes.ts'
import { NodeIndex } from './node-index.ts'
import type { StateDiff } from './overlay.ts'
import { type NodeLocation, packPath, unpackPath } from './packed-path.ts'
import type { StateSource } from './source.ts'

const SCAN_PAGE = 10_000

export interface FlatEntry {
  readonly key: Key
  readonly value: Bytes
}

function putOrDelete(table: Table, key: Bytes, value: Bytes | undefined): void {
  if (value?.length) table.put(key, value)
  else table.delete(key)
}

/** The state at the head, as the database holds it. */
export class FlatState implements StateSource {
  private readonly accounts: Table
  private readonly slots: Table
  private readonly codes: Table
  private readonly accountNodes: Table
  private readonly storageNodes: Table

  readonly nodeIndex: NodeIndex

  constructor(database: Database) {
    this.nodeIndex = new NodeIndex(database)
    this.accounts = database.table('accounts')
    this.slots = database.table('slots')
    // The EVM keeps code by its hash, so a damaged copy must not reach it even once.
    this.codes = checksummed(database, 'codes')
    this.accountNodes = database.table('accountNodes')
    this.storageNodes = database.table('storageNodes')
  }

  account(account: Key): Account | undefined {
    return unpackAccount(this.accounts.get(passingKey(account)))
  }

  slot(account: Key, slot: Key): Hash {
    const value = this.slots.get(passingKey(account, slot))
    return value ? padLeft(value, 32) : ZERO_HASH
  }

  *slotKeys(account: Key): Iterable<Key> {
    for (const { key } of this.slots.range(prefixRange(fromKey(account)))) yield key.toString('hex', 32)
  }

  code(codeHash: Hash): Bytes | undefined {
    return this.codes.get(codeHash)
  }

  node(owner: Key, path: Path): Bytes | undefined {
    return this.nodesOf(owner).get(packPath(owner, path))
  }

  /** The root of an account's storage trie or, with no account, of the state trie, as the stored nodes have it. */
  storedRoot(account: Key = ''): Hash {
    const root = this.node(account, '')
    return root ? keccak256(root) : EMPTY_TRIE_ROOT
  }

  /** From `origin` on: an account's slots, trimmed, or with no account the accounts in their slim form. */
  *entries(account: Key, origin: Key): Iterable<FlatEntry> {
    const start = fromKey(account + origin)
    const range = account
      ? this.slots.range({ ...prefixRange(fromKey(account)), start })
      : this.accounts.range({ start })
    for (const { key, value } of range) yield { key: key.toString('hex', key.length - 32), value }
  }

  /** How much is stored, which a walk of the tries must account for. */
  counts(): { accounts: number; slots: number; nodes: number } {
    const nodes = this.accountNodes.size().entries + this.storageNodes.size().entries
    return { accounts: this.accounts.size().entries, slots: this.slots.size().entries, nodes }
  }

  /** Deletes everything but code. */
  clear(): void {
    for (const table of [this.accounts, this.slots, this.accountNodes, this.storageNodes]) deleteRange(table, {})
    this.nodeIndex.rebuild(this.nodeIndex.enabled ? [] : undefined)
  }

  /** Builds or drops the index of nodes by hash. */
  indexNodes(enabled: boolean): void {
    if (enabled !== this.nodeIndex.enabled) this.nodeIndex.rebuild(enabled ? this.allNodes() : undefined)
  }

  write(diff: StateDiff): void {
    this.nodeIndex.update(diff.nodes, this)
    for (const key of sortedKeys(diff.accounts)) {
      const account = diff.accounts.get(key)
      putOrDelete(this.accounts, passingKey(key), account ? encodeSlimAccount(account) : undefined)
    }
    diff.slots.forEachInOrder((account, slot, value) =>
      putOrDelete(this.slots, passingKey(account, slot), trimLeadingZeros(value)),
    )
    diff.nodes.forEachInOrder((owner, path, node) => putOrDelete(this.nodesOf(owner), packPath(owner, path), node))
    this.writeCode(diff)
  }

  /** Code is found by its hash and never deleted, so past states and side branches share the one table. */
  writeCode(diff: StateDiff): void {
    for (const [codeHash, code] of diff.codes) this.codes.put(fromKey(codeHash), code)
  }

  // Read a page at a time, because the caller writes as it goes.
  private *allNodes(): Iterable<[NodeLocation, Bytes]> {
    for (const table of [this.accountNodes, this.storageNodes]) {
      for (let page = [...table.range({ limit: SCAN_PAGE })]; page.length > 0; ) {
        for (const { key, value } of page) yield [unpackPath(key), value]
        page = [...table.range({ start: Buffer.concat([page.at(-1)?.key as Bytes, Buffer.of(0)]), limit: SCAN_PAGE })]
      }
    }
  }

  private nodesOf(owner: Key): Table {
    return owner ? this.storageNodes : this.accountNodes
  }
}
