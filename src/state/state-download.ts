import { type Account, decodeAccount, encodeAccount } from '../primitives/account.ts'
import { type Bytes, EMPTY_BYTES, fromKey, type Hash, type Key, keyOf } from '../primitives/bytes.ts'
import { EMPTY_CODE_HASH, EMPTY_TRIE_ROOT, keccak256 } from '../primitives/keccak.ts'
import { readList } from '../primitives/rlp-decode.ts'
import type { Database, Table } from '../store/database.ts'
import { deleteRange, prefixRange } from '../store/keys.ts'
import { childrenOf, decodeNode, HASH_BYTES, type Path } from '../trie/node.ts'
import { keyAfter } from '../trie/range-proof.ts'
import { type NodeStore, type TrieUpdate, updateTrie } from '../trie/update.ts'
import { packAccount } from './changes.ts'
import { StateDiff } from './diff.ts'
import { storedFormOf } from './leaf.ts'
import type { NodeLocation } from './packed-path.ts'
import type { StateTables } from './state-tables.ts'
import { editableTrie, StateView } from './view.ts'

export interface WantedNode extends NodeLocation {
  readonly hash: Hash
}

/** State that the caller has checked against a state root. It need not be the same root from batch to batch. */
export interface StateBatch {
  /** Each holds an RLP list of [key, value] pairs, as snap/1 sends them: slim accounts, or RLP-encoded slot values. */
  readonly ranges?: readonly { readonly owner: Key; readonly leaves: Bytes }[] | undefined
  readonly nodes?: readonly (NodeLocation & { readonly encoding: Bytes })[] | undefined
  readonly codes?: readonly Bytes[] | undefined
  /** Kept with the batch, for `stateDownload().progress`. */
  readonly progress?: Bytes | undefined
}

export interface StateWants {
  /** The root of what is stored now. */
  readonly root: Hash
  /** Where the stored state differs from the batch's: children of its nodes, and roots of its accounts' storage. */
  readonly nodes: readonly WantedNode[]
  readonly code: readonly Hash[]
}

interface CodeChange {
  readonly account: Key
  readonly before: Hash
  readonly after: Hash
}

/**
 * Stores downloaded state so that, after every batch, the tries are exactly those of the flat state: a stored account
 * has the root of whatever slots it has so far. So a stored node with the right hash vouches for all that is under it,
 * a download can resume at any commit on any pivot, and healing is just walking down where two tries differ.
 */
export class StateDownload {
  private readonly state: StateTables
  /** Keyed by code hash and then account, so that a want ends with the last account that has it. */
  private readonly missingCode: Table

  constructor(database: Database, state: StateTables) {
    this.state = state
    this.missingCode = database.table('missingCode')
  }

  wantedCode(limit: number): Hash[] {
    const hashes = Array.from(this.missingCode.range({ limit }), ({ key }) => key.toString('hex', 0, HASH_BYTES))
    return Array.from(new Set(hashes), fromKey)
  }

  awaitsCode(codeHash: Hash): boolean {
    return [...this.missingCode.range({ ...prefixRange(codeHash), limit: 1 })].length > 0
  }

  forgetWants(): void {
    deleteRange(this.missingCode, {})
  }

  apply({ ranges = [], nodes = [], codes = [] }: StateBatch): StateWants {
    const edit = new StateEdit(this.state)
    for (const code of codes) {
      const codeHash = keccak256(code)
      edit.diff.codes.set(keyOf(codeHash), code)
      deleteRange(this.missingCode, prefixRange(codeHash))
    }
    for (const { owner, leaves } of ranges) {
      for (const list = readList(leaves); list.hasMore; ) {
        const pair = list.list()
        edit.set(owner, keyOf(pair.hash()), owner ? pair.bytes() : pair.raw())
      }
    }
    for (const { owner, path, encoding } of nodes) edit.heal(owner, path, encoding)

    const root = edit.commit()
    return { root, nodes: edit.wanted, code: this.noteMissingCode(edit.codeChanges) }
  }

  /** Returns the code that was not wanted before. */
  private noteMissingCode(changes: readonly CodeChange[]): Hash[] {
    const isMissing = new Map<Key, boolean>([[keyOf(EMPTY_CODE_HASH), false]])
    const wanted: Hash[] = []
    for (const { account, before, after } of changes) {
      if (!before.equals(EMPTY_CODE_HASH)) this.missingCode.delete(fromKey(keyOf(before) + account))
      const code = keyOf(after)
      if (!isMissing.has(code)) {
        isMissing.set(code, !this.state.code(after))
        if (isMissing.get(code) && !this.awaitsCode(after)) wanted.push(after)
      }
      if (isMissing.get(code)) this.missingCode.put(fromKey(code + account), EMPTY_BYTES)
    }
    return wanted
  }
}

/** One batch's changes to the stored state. */
class StateEdit {
  readonly diff = new StateDiff()
  readonly wanted: WantedNode[] = []
  readonly codeChanges: CodeChange[] = []
  private readonly state: StateTables
  /** With the storage roots that they should have. Null deletes. */
  private readonly accounts = new Map<Key, Account | null>()
  private readonly storage = new Map<Key, Map<Key, Bytes | undefined>>()

  constructor(state: StateTables) {
    this.state = state
  }

  set(owner: Key, key: Key, value: Bytes | undefined): void {
    if (owner) this.storage.set(owner, (this.storage.get(owner) ?? new Map()).set(key, value))
    else this.accounts.set(key, value ? decodeAccount(value) : null)
  }

  /** Makes the stored keys under a path agree with the true node there, as far as that node alone can tell. */
  heal(owner: Key, at: Path, encoding: Bytes): void {
    const node = decodeNode(encoding)
    const children = childrenOf(node, at)
    const kept = node.kind === 'leaf' ? [at + node.path] : children.map(({ path }) => path)
    const isBare = this.deleteOthers(owner, at, kept)
    if (node.kind === 'leaf') this.set(owner, at + node.path, node.value)
    for (const { path, ref } of children) {
      if (ref.length < HASH_BYTES) this.heal(owner, path, ref)
      else if (isBare || !this.holds(owner, path, ref)) this.wanted.push({ owner, path, hash: ref })
    }
  }

  commit(): Hash {
    const updates: TrieUpdate[] = []
    for (const key of new Set([...this.accounts.keys(), ...this.storage.keys()])) {
      const given = this.accounts.get(key)
      const stored = this.state.account(key)
      const account = given === undefined ? stored : given
      const storageRoot = this.commitStorage(
        key,
        stored,
        !account || given?.storageRoot.equals(EMPTY_TRIE_ROOT) === true,
      )
      if (given && !given.storageRoot.equals(storageRoot))
        this.wanted.push({ owner: key, path: '', hash: given.storageRoot })
      if (!account && !stored) continue
      const [before, after] = [stored?.codeHash ?? EMPTY_CODE_HASH, account?.codeHash ?? EMPTY_CODE_HASH]
      if (!before.equals(after)) this.codeChanges.push({ account: key, before, after })
      const value = account ? { ...account, storageRoot } : undefined
      this.diff.leaves.set('', key, packAccount(value))
      updates.push({ key, value: value ? encodeAccount(value) : undefined })
    }
    const root = updateTrie(this.trie(''), this.state.storedRoot(), updates)
    this.state.write(this.diff)
    return root
  }

  private commitStorage(owner: Key, stored: Account | undefined, clear: boolean): Hash {
    const root = stored?.storageRoot ?? EMPTY_TRIE_ROOT
    if (clear && root.equals(EMPTY_TRIE_ROOT)) return root
    const updates: TrieUpdate[] = clear
      ? Array.from(this.state.slotKeys(owner), (key) => ({ key, value: undefined }))
      : Array.from(this.storage.get(owner) ?? [], ([key, value]) => ({ key, value }))
    for (const { key, value } of updates) {
      this.diff.leaves.set(owner, key, value ? storedFormOf(owner, value) : EMPTY_BYTES)
    }
    return updateTrie(this.trie(owner), root, updates)
  }

  private trie(owner: Key): NodeStore {
    return editableTrie(new StateView(this.state, this.diff), this.diff, owner)
  }

  private holds(owner: Key, path: Path, hash: Hash): boolean {
    const node = this.state.node(owner, path)
    return node !== undefined && keccak256(node).equals(hash)
  }

  /** Deletes stored keys under `at` but under none of `kept`, leaping over those. True if there are none at all. */
  private deleteOthers(owner: Key, at: Path, kept: readonly Path[]): boolean {
    let isBare = true
    for (let origin: Key | undefined = at.padEnd(64, '0'); origin !== undefined; ) {
      const entries = this.state.entries(owner, origin)
      origin = undefined
      for (const { key } of entries) {
        if (!key.startsWith(at)) break
        isBare = false
        const prefix = kept.find((path) => key.startsWith(path))
        if (prefix !== undefined) {
          origin = keyAfter(prefix.padEnd(64, 'f'))
          break
        }
        this.set(owner, key, undefined)
      }
    }
    return isBare
  }
}
