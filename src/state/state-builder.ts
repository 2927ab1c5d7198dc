import { type Account, encodeAccount } from '../primitives/account.ts'
import { type Bytes, type Hash, type Key, keyOf } from '../primitives/bytes.ts'
import { EMPTY_TRIE_ROOT } from '../primitives/keccak.ts'
import { encodeRlp } from '../primitives/rlp-encode.ts'
import { SortedTrieBuilder } from '../trie/sorted-builder.ts'
import { packAccount } from './changes.ts'
import { StateDiff } from './diff.ts'

/** Makes a whole state, a piece at a time. Accounts come in the order of their keys, each after its slots in theirs. */
export class StateBuilder {
  private diff = new StateDiff()
  private readonly accounts = this.trieOf('')
  private storage: SortedTrieBuilder | undefined

  /** @param value not zero, and without leading zeros */
  addSlot(owner: Key, key: Key, value: Bytes): void {
    this.storage ??= this.trieOf(owner)
    this.storage.add(key, encodeRlp(value))
    this.diff.leaves.set(owner, key, value)
  }

  /** Gives the account as it is stored, with its storage root. */
  addAccount(key: Key, { nonce, balance, codeHash }: Omit<Account, 'storageRoot'>, code?: Bytes): Bytes {
    const account = { nonce, balance, storageRoot: this.storage?.finish() ?? EMPTY_TRIE_ROOT, codeHash }
    this.storage = undefined
    this.accounts.add(key, encodeAccount(account))
    const packed = packAccount(account)
    this.diff.leaves.set('', key, packed)
    if (code?.length) this.diff.codes.set(keyOf(codeHash), code)
    return packed
  }

  /** Gives the root. The last nodes are still to be taken. */
  finish(): Hash {
    return this.accounts.finish()
  }

  /** What has been made since the last call. */
  take(): StateDiff {
    const { diff } = this
    this.diff = new StateDiff()
    return diff
  }

  private trieOf(owner: Key): SortedTrieBuilder {
    return new SortedTrieBuilder((path, encoding) => this.diff.nodes.set(owner, path, encoding))
  }
}
