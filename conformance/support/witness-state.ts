import { type Account, decodeAccount, encodeAccount } from '../../src/primitives/account.ts'
import {
  type Address,
  type Bytes,
  type Hash,
  isZero,
  type Key,
  keyOf,
  padLeft,
  trimLeadingZeros,
  ZERO_HASH,
} from '../../src/primitives/bytes.ts'
import { EMPTY_TRIE_ROOT, keccak256 } from '../../src/primitives/keccak.ts'
import { RlpReader } from '../../src/primitives/rlp-decode.ts'
import { encodeRlp } from '../../src/primitives/rlp-encode.ts'
import type { AccountWrite, WorldState } from '../../src/primitives/world-state.ts'
import { expectDefined } from '../../src/runtime/errors.ts'
import { hashedKey } from '../../src/state/source.ts'
import { lookUp } from '../../src/trie/lookup.ts'
import { type NodeStore, updateTrie } from '../../src/trie/update.ts'
import { hashedNodes } from './hashed-nodes.ts'

/** The part of a state that one block needs. Reading anything else throws. */
export class WitnessState implements WorldState {
  private readonly nodes: NodeStore
  private readonly codes: Map<Key, Bytes>
  private readonly absent: readonly Address[]
  private stateRoot: Hash

  constructor(root: Hash, nodes: readonly Bytes[], codes: readonly Bytes[], absent: readonly Address[]) {
    this.absent = absent
    this.stateRoot = root
    this.nodes = hashedNodes(nodes)
    this.codes = new Map(codes.map((code) => [keyOf(keccak256(code)), code]))
  }

  account(address: Address): Account | undefined {
    if (this.absent.some((other) => other.equals(address))) return undefined
    const { value } = lookUp(this.nodes, this.stateRoot, hashedKey(address))
    return value && decodeAccount(value)
  }

  storage(address: Address, slot: Hash): Hash {
    const { value } = lookUp(this.nodes, this.storageRoot(address), hashedKey(slot))
    return value ? padLeft(new RlpReader(value).bytes(), 32) : ZERO_HASH
  }

  code(codeHash: Hash): Bytes {
    return expectDefined(this.codes.get(keyOf(codeHash)), `code 0x${keyOf(codeHash)}`)
  }

  apply(writes: readonly AccountWrite[]): void {
    const updates = writes.map((write) => ({ key: hashedKey(write.address), value: this.encodeAfter(write) }))
    this.stateRoot = updateTrie(this.nodes, this.stateRoot, updates)
  }

  root(): Hash {
    return this.stateRoot
  }

  private storageRoot(address: Address): Hash {
    return this.account(address)?.storageRoot ?? EMPTY_TRIE_ROOT
  }

  private encodeAfter({ address, account, code, clearStorage, slots }: AccountWrite): Bytes | undefined {
    if (!account) return undefined
    if (code) this.codes.set(keyOf(account.codeHash), code)
    const updates = slots.map(({ slot, value }) => ({
      key: hashedKey(slot),
      value: isZero(value) ? undefined : encodeRlp(trimLeadingZeros(value)),
    }))
    const storageRoot = updateTrie(this.nodes, clearStorage ? EMPTY_TRIE_ROOT : this.storageRoot(address), updates)
    return encodeAccount({ ...account, storageRoot })
  }
}
