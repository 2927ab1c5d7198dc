import type { Account } from '../primitives/account.ts'
import { type Address, type Bytes, EMPTY_BYTES, type Hash } from '../primitives/bytes.ts'
import { EMPTY_CODE_HASH, EMPTY_TRIE_ROOT } from '../primitives/keccak.ts'
import type { AccountWrite, SlotWrite, StateReader } from '../primitives/world-state.ts'
import { delegateOf } from './delegation.ts'
import type { CachedCode } from './machine.ts'
import { hashOfWord, type Word, wordOf, ZERO_WORD } from './word.ts'

export interface LiveSlot {
  /** Its key, as the state reader takes it. */
  readonly slot: Hash
  /** What the state reader gave. */
  readonly stored: Word
  /** The value when transaction number `originalIn` began. */
  original: Word
  originalIn: number
  current: Word
  /** The transaction that last paid to access it. */
  warmIn: number
}

/** `equals` leaves JavaScript, so the usual cases are settled first. */
function sameHash(a: Hash, b: Hash): boolean {
  return a === b || (a[0] === b[0] && a.equals(b))
}

/** What calls need to know of an account's code. The bytes are not kept: a block can look at gigabytes of them. */
export class LiveCode implements CachedCode {
  readonly hash: Hash
  readonly isEmpty: boolean
  /** Set if the state reader does not have the code yet. */
  readonly unstored: Bytes | undefined
  private readonly reader: StateReader
  private key: Word | undefined
  private facts: { size: number; delegate: Word | undefined } | undefined

  constructor(reader: StateReader, hash: Hash, unstored?: Bytes) {
    this.reader = reader
    this.hash = hash
    this.isEmpty = sameHash(hash, EMPTY_CODE_HASH)
    this.unstored = unstored
  }

  get codeKey(): Word {
    this.key ??= wordOf(this.hash)
    return this.key
  }

  get size(): number {
    return this.examine().size
  }

  /** The account that EIP-7702 says to run instead, where that rule applies. */
  get delegate(): Word | undefined {
    return this.examine().delegate
  }

  readCode(): Bytes {
    return this.isEmpty ? EMPTY_BYTES : (this.unstored ?? this.reader.code(this.hash))
  }

  private examine(): { size: number; delegate: Word | undefined } {
    if (!this.facts) {
      const code = this.readCode()
      const delegate = delegateOf(code)
      this.facts = { size: code.length, delegate: delegate && wordOf(delegate) }
    }
    return this.facts
  }
}

/** An account as execution sees it. Change it only through `JournaledState`, so that the change can be undone. */
export class LiveAccount {
  readonly key: Word
  readonly address: Address
  exists: boolean
  nonce: bigint
  balance: bigint
  code: LiveCode
  /** The transaction that last created it as a contract. */
  createdIn = 0
  /** It goes at the end of this transaction. */
  destroyed = false
  private readonly reader: StateReader
  private readonly stored: Account | undefined
  private slots: Map<Word, LiveSlot> | undefined
  private storageCleared = false

  constructor(reader: StateReader, key: Word, address: Address) {
    this.reader = reader
    this.key = key
    this.address = address
    this.stored = reader.account(address)
    this.exists = this.stored !== undefined
    this.nonce = this.stored?.nonce ?? 0n
    this.balance = this.stored?.balance ?? 0n
    this.code = new LiveCode(reader, this.stored?.codeHash ?? EMPTY_CODE_HASH)
  }

  /** EIP-161. */
  get isEmpty(): boolean {
    return this.nonce === 0n && this.balance === 0n && this.code.isEmpty
  }

  /** EIP-684 and EIP-7610: no contract can be created here. */
  get isOccupied(): boolean {
    if (this.nonce !== 0n || !this.code.isEmpty) return true
    return this.stored !== undefined && !this.storageCleared && !this.stored.storageRoot.equals(EMPTY_TRIE_ROOT)
  }

  /** Undefined if it has not been read yet. */
  knownSlot(key: Word): LiveSlot | undefined {
    return this.slots?.get(key)
  }

  slot(key: Word): LiveSlot {
    return this.knownSlot(key) ?? this.readSlot(key)
  }

  /** For a slot that is not known yet. */
  readSlot(key: Word): LiveSlot {
    const hash = hashOfWord(key)
    const blank = this.stored === undefined || this.storageCleared
    const stored = blank ? ZERO_WORD : wordOf(this.reader.storage(this.address, hash))
    const slot = { slot: hash, stored, original: stored, originalIn: 0, current: stored, warmIn: 0 }
    this.slots ??= new Map()
    this.slots.set(key, slot)
    return slot
  }

  /** Deletes the account for good, between transactions. */
  erase(): void {
    this.exists = false
    this.destroyed = false
    this.nonce = 0n
    this.balance = 0n
    this.code = new LiveCode(this.reader, EMPTY_CODE_HASH)
    this.slots = undefined
    this.storageCleared = true
  }

  /** How it differs from what the state reader gave, if at all. */
  netWrite(): AccountWrite | undefined {
    const { address, stored, nonce, balance } = this
    if (!this.exists) return stored && { address, account: undefined, clearStorage: false, slots: [] }
    const slots: SlotWrite[] = []
    this.slots?.forEach(({ slot, stored, current }) => {
      if (current !== stored) slots.push({ slot, value: hashOfWord(current) })
    })
    const codeHash = this.code.hash
    const clearStorage = this.storageCleared && stored !== undefined
    const sameFields = stored?.nonce === nonce && stored.balance === balance && sameHash(stored.codeHash, codeHash)
    if (sameFields && !clearStorage && slots.length === 0) return undefined
    const code = this.code.isEmpty ? undefined : this.code.unstored
    return { address, account: { nonce, balance, codeHash }, code, clearStorage, slots }
  }
}
