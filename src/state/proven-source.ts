import { type Account, decodeAccount } from '../primitives/account.ts'
import { type Bytes, type Hash, isZero, type Key, trimLeadingZeros } from '../primitives/bytes.ts'
import { EMPTY_TRIE_ROOT, keccak256 } from '../primitives/keccak.ts'
import { encodeRlp } from '../primitives/rlp-encode.ts'
import { damaged } from '../store/database.ts'
import { lookUp } from '../trie/lookup.ts'
import { rootOf } from '../trie/roots.ts'
import { packAccount } from './changes.ts'
import type { StateSource } from './source.ts'

const ACCOUNT_KEY_LENGTH = 64

const trieForm = (slot: Hash): Bytes | undefined => (isZero(slot) ? undefined : encodeRlp(trimLeadingZeros(slot)))

/** A state whose every answer is proven against its root, or else is `DAMAGED`. It is many times slower to read. */
export class ProvenSource implements StateSource {
  private readonly source: StateSource
  private readonly root: Hash
  /** By path. It lasts for one block, whose gas bounds it. */
  private readonly proven = new Map<Key, Bytes>()

  constructor(source: StateSource, root: Hash) {
    this.source = source
    this.root = root
  }

  account(key: Key): Account | undefined {
    const leaf = this.leaf('', key)
    const account = this.source.account(key)
    if (packAccount(account).equals(packAccount(leaf && decodeAccount(leaf)))) return account
    throw damaged(`the flat state differs from the trie at account 0x${key}`)
  }

  slot(account: Key, key: Key): Hash {
    const leaf = this.leaf(account, key)
    const value = this.source.slot(account, key)
    if (leaf ? trieForm(value)?.equals(leaf) : isZero(value)) return value
    throw damaged(`the flat state differs from the trie at slot 0x${key} of account 0x${account}`)
  }

  slotKeys(account: Key): Iterable<Key> {
    const keys = [...this.source.slotKeys(account)]
    const slots = keys.map((key) => ({ key, value: trieForm(this.source.slot(account, key)) }))
    if (rootOf(slots).equals(this.trieRoot(account))) return keys
    throw damaged(`the slots of account 0x${account} do not match their root`)
  }

  /** Code has a checksum. */
  code(codeHash: Hash): Bytes | undefined {
    return this.source.code(codeHash)
  }

  node(path: Key): Bytes | undefined {
    const ownerLength = path.length < ACCOUNT_KEY_LENGTH ? 0 : ACCOUNT_KEY_LENGTH
    // A look-up of a path proves every node down to it.
    this.leaf(path.slice(0, ownerLength), path.slice(ownerLength))
    return this.proven.get(path)
  }

  private trieRoot(owner: Key): Hash {
    return owner ? (this.account(owner)?.storageRoot ?? EMPTY_TRIE_ROOT) : this.root
  }

  private leaf(owner: Key, key: Key): Bytes | undefined {
    return lookUp({ get: (path, hash) => this.provenNode(owner + path, hash) }, this.trieRoot(owner), key).value
  }

  private provenNode(path: Key, hash: Hash): Bytes {
    const known = this.proven.get(path)
    if (known) return known
    const node = this.source.node(path)
    if (!node || !keccak256(node).equals(hash)) {
      throw damaged(`the trie node at 0x${path} is ${node ? 'wrong' : 'missing'}`)
    }
    this.proven.set(path, node)
    return node
  }
}
