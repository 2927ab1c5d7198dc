import { type Account, decodeAccount } from '../primitives/account.ts'
import { type Bytes, type Hash, isZero, type Key, trimLeadingZeros } from '../primitives/bytes.ts'
import { EMPTY_TRIE_ROOT, keccak256 } from '../primitives/keccak.ts'
import { encodeRlp } from '../primitives/rlp-encode.ts'
import { damaged } from '../store/database.ts'
import { lookUp } from '../trie/lookup.ts'
import type { Path } from '../trie/node.ts'
import { rootOf } from '../trie/roots.ts'
import { packAccount } from './changes.ts'
import { OwnedMap } from './owned-map.ts'
import type { StateSource } from './source.ts'

const trieForm = (slot: Hash): Bytes | undefined => (isZero(slot) ? undefined : encodeRlp(trimLeadingZeros(slot)))

/** A state whose every answer is proven against its root, or else is `DAMAGED`. It is many times slower to read. */
export class ProvenSource implements StateSource {
  private readonly source: StateSource
  private readonly root: Hash
  /** It lasts for one block, whose gas bounds it. */
  private readonly proven = new OwnedMap<Bytes>()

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

  node(owner: Key, path: Path): Bytes | undefined {
    // A look-up of a path proves every node down to it.
    this.leaf(owner, path)
    return this.proven.get(owner, path)
  }

  private trieRoot(owner: Key): Hash {
    return owner ? (this.account(owner)?.storageRoot ?? EMPTY_TRIE_ROOT) : this.root
  }

  private leaf(owner: Key, key: Key): Bytes | undefined {
    return lookUp({ get: (path, hash) => this.provenNode(owner, path, hash) }, this.trieRoot(owner), key).value
  }

  private provenNode(owner: Key, path: Path, hash: Hash): Bytes {
    const known = this.proven.get(owner, path)
    if (known) return known
    const node = this.source.node(owner, path)
    if (!node || !keccak256(node).equals(hash)) {
      throw damaged(`the trie node at 0x${owner}${path} is ${node ? 'wrong' : 'missing'}`)
    }
    this.proven.set(owner, path, node)
    return node
  }
}
