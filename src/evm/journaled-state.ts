import type { Address, Bytes } from '../primitives/bytes.ts'
import { keccak256 } from '../primitives/keccak.ts'
import type { EventLog } from '../primitives/receipt.ts'
import type { Rules } from '../primitives/rules.ts'
import type { AccountWrite, StateReader } from '../primitives/world-state.ts'
import { LiveAccount, LiveCode, type LiveSlot } from './live-account.ts'
import { addressOfWord, type Word, wordOf, wordOfBigInt, ZERO_WORD } from './word.ts'

/** A point in a transaction to go back to. */
export interface Checkpoint {
  readonly undoCount: number
  readonly touchCount: number
  readonly logCount: number
  readonly refund: number
}

/** Mainnet block 2,675,119 deleted this empty precompile in a call that failed, and that became the rule. */
const RIPEMD_ADDRESS = wordOfBigInt(3n)

/**
 * The changes that transactions have made on top of a state reader. Each change is made in place and leaves a note of
 * how to undo it, so a checkpoint costs nothing and a revert costs only what it undoes.
 */
export class JournaledState {
  refund = 0
  logs: EventLog[] = []
  private readonly reader: StateReader
  private readonly rules: Rules
  private readonly accounts = new Map<Word, LiveAccount>()
  private readonly changed = new Set<LiveAccount>()

  // The rest lasts for one transaction. Marks on accounts and slots carry its number, so that none needs clearing.
  private transaction = 1
  private undos: (() => void)[] = []
  private touched: LiveAccount[] = []
  private touchedForGood: LiveAccount | undefined
  private readonly warmAccounts = new Map<Word, number>()
  private listedSlots: Map<Word, Set<Word>> | undefined
  private transientSlots: Map<LiveAccount, Map<Word, Word>> | undefined

  constructor(reader: StateReader, rules: Rules) {
    this.reader = reader
    this.rules = rules
  }

  account(key: Word): LiveAccount {
    return this.accounts.get(key) ?? this.load(key, addressOfWord(key))
  }

  accountAt(address: Address): LiveAccount {
    const key = wordOf(address)
    return this.accounts.get(key) ?? this.load(key, address)
  }

  private load(key: Word, address: Address): LiveAccount {
    const account = new LiveAccount(this.reader, key, address)
    this.accounts.set(key, account)
    return account
  }

  /** Whether sending to the account would add one to the state. */
  isAbsent(account: LiveAccount): boolean {
    return this.rules.clearsEmptyAccounts ? account.isEmpty : !account.exists
  }

  checkpoint(): Checkpoint {
    return {
      undoCount: this.undos.length,
      touchCount: this.touched.length,
      logCount: this.logs.length,
      refund: this.refund,
    }
  }

  revert(checkpoint: Checkpoint): void {
    while (this.undos.length > checkpoint.undoCount) this.undos.pop()?.()
    this.touched.length = checkpoint.touchCount
    this.logs.length = checkpoint.logCount
    this.refund = checkpoint.refund
  }

  /** Brings the account into being. From Spurious Dragon it goes again if it is empty when the transaction ends. */
  touch(account: LiveAccount): void {
    const { touched } = this
    if (touched.length === 0 || touched[touched.length - 1] !== account) touched.push(account)
    if (account.exists) return
    account.exists = true
    this.undos.push(() => {
      account.exists = false
    })
  }

  /** The amount may be negative, or zero to touch the account. */
  addBalance(account: LiveAccount, amount: bigint): void {
    this.touch(account)
    if (amount === 0n) {
      if (account.key === RIPEMD_ADDRESS) this.touchedForGood = account
      return
    }
    const before = account.balance
    account.balance = before + amount
    this.undos.push(() => {
      account.balance = before
    })
  }

  transfer(from: LiveAccount, to: LiveAccount, amount: bigint): void {
    this.addBalance(from, -amount)
    this.addBalance(to, amount)
  }

  incrementNonce(account: LiveAccount): void {
    this.touch(account)
    const before = account.nonce
    // Only a simulated call, whose nonce is not checked, can wrap around.
    account.nonce = BigInt.asUintN(64, before + 1n)
    this.undos.push(() => {
      account.nonce = before
    })
  }

  setCode(account: LiveAccount, code: Bytes): void {
    this.touch(account)
    const before = account.code
    account.code = new LiveCode(this.reader, keccak256(code), code)
    this.undos.push(() => {
      account.code = before
    })
  }

  /** The mark needs no undoing: if the creation fails, there is no code that could act on it. */
  markCreated(account: LiveAccount): void {
    account.createdIn = this.transaction
  }

  isNewContract(account: LiveAccount): boolean {
    return account.createdIn === this.transaction
  }

  destroy(account: LiveAccount): void {
    this.addBalance(account, -account.balance)
    if (account.destroyed) return
    account.destroyed = true
    this.undos.push(() => {
      account.destroyed = false
    })
  }

  /** The slot's value when this transaction began. */
  originalValue(slot: LiveSlot): Word {
    return slot.originalIn === this.transaction ? slot.original : slot.current
  }

  setSlot(account: LiveAccount, slot: LiveSlot, value: Word): void {
    const before = slot.current
    if (value === before) return
    this.touch(account)
    slot.original = this.originalValue(slot)
    slot.originalIn = this.transaction
    slot.current = value
    this.undos.push(() => {
      slot.current = before
    })
  }

  transientValue(account: LiveAccount, key: Word): Word {
    return this.transientSlots?.get(account)?.get(key) ?? ZERO_WORD
  }

  setTransientValue(account: LiveAccount, key: Word, value: Word): void {
    this.transientSlots ??= new Map()
    const slots = this.transientSlots.get(account) ?? new Map<Word, Word>()
    this.transientSlots.set(account, slots)
    const before = slots.get(key) ?? ZERO_WORD
    if (value === before) return
    slots.set(key, value)
    this.undos.push(() => slots.set(key, before))
  }

  /** EIP-2929: marks the address as accessed, without reading it, and returns whether it was cold. */
  warmAccount(key: Word): boolean {
    if (this.warmAccounts.get(key) === this.transaction) return false
    this.warmAccounts.set(key, this.transaction)
    this.undos.push(() => this.warmAccounts.delete(key))
    return true
  }

  /** EIP-2930: makes a slot warm for the whole transaction, without reading it. */
  listSlot(account: Word, key: Word): void {
    this.listedSlots ??= new Map()
    this.listedSlots.set(account, (this.listedSlots.get(account) ?? new Set<Word>()).add(key))
  }

  isListedSlot(account: Word, key: Word): boolean {
    return this.listedSlots?.get(account)?.has(key) ?? false
  }

  isWarm(slot: LiveSlot): boolean {
    return slot.warmIn === this.transaction
  }

  warmSlot(slot: LiveSlot): void {
    if (this.isWarm(slot)) return
    slot.warmIn = this.transaction
    this.undos.push(() => {
      slot.warmIn = 0
    })
  }

  /** Makes the changes so far final, deletes destroyed and empty accounts, and returns the logs. */
  endTransaction(): EventLog[] {
    if (this.touchedForGood) this.touched.push(this.touchedForGood)
    for (const account of this.touched) {
      if (account.destroyed || (this.rules.clearsEmptyAccounts && account.exists && account.isEmpty)) account.erase()
      this.changed.add(account)
    }
    const logs = this.logs
    this.transaction++
    this.refund = 0
    this.logs = []
    this.undos = []
    this.touched = []
    this.touchedForGood = undefined
    this.listedSlots = undefined
    this.transientSlots = undefined
    return logs
  }

  /** The net effect of the transactions that have ended. The reader must show it before this state is used again. */
  takeWrites(): AccountWrite[] {
    const writes: AccountWrite[] = []
    for (const account of this.changed) {
      const write = account.netWrite()
      if (write) writes.push(write)
    }
    this.changed.clear()
    this.accounts.clear()
    return writes
  }
}
