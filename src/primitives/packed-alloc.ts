import type { Steps } from '../runtime/steps.ts'
import { KiB } from '../runtime/units.ts'
import {
  ADDRESS_BYTES,
  type Address,
  type Bytes,
  EMPTY_BYTES,
  fromBigInt,
  type Hash,
  type Key,
  keyOf,
  padLeft,
  toBigInt,
  trimLeadingZeros,
} from './bytes.ts'
import type { Genesis, GenesisAccount } from './genesis.ts'
import { inHashOrder } from './hash-order.ts'
import type { SlotWrite } from './world-state.ts'

export type BareAccount = Omit<GenesisAccount, 'storage'>

export interface PackedGenesis extends Omit<Genesis, 'alloc'> {
  readonly alloc: PackedAlloc
}

/** Is given accounts in the order of their hashes, each one after its slots, which are in the order of theirs. */
export interface AllocVisitor {
  /** @param value not zero, and without leading zeros */
  slot(owner: Key, key: Key, slot: Hash, value: Bytes): void
  account(key: Key, account: BareAccount): void
}

const LENGTH_BYTES = 4
const NONCE_BYTES = 8
/** Enough for the system contracts, and small enough for Node's pool. */
const FIRST_BYTES = 3 * KiB
/** Memory that is not written to costs nothing, and each copy does. */
const GROWTH = 4
/** What is visited between two pauses: a tenth of a second's worth. */
const STEP_ENTRIES = 10_000
const STEP_CODE_BYTES = 4096 * KiB

/**
 * A genesis's accounts in one buffer, which is about half the size of their JSON; as objects they take ten times as much.
 * Each is its slots' length, its slots, and then its address, nonce, balance and code. The last of any duplicates wins.
 */
export class PackedAlloc {
  private bytes = Buffer.allocUnsafe(FIRST_BYTES)
  /** Where the account that is being added starts. */
  private open = 0
  private length = LENGTH_BYTES

  /** An address that comes again keeps its earlier slots. */
  static of(accounts: readonly GenesisAccount[]): PackedAlloc {
    const versions = new Map<Key, GenesisAccount[]>()
    for (const account of accounts) {
      const key = keyOf(account.address)
      if (!versions.get(key)?.push(account)) versions.set(key, [account])
    }
    const packed = new PackedAlloc()
    for (const all of versions.values()) {
      for (const { storage } of all) for (const slot of storage) packed.addSlot(slot)
      packed.addAccount(all.at(-1) as GenesisAccount)
    }
    return packed
  }

  /** For the account that is added next. */
  addSlot({ slot, value }: SlotWrite): void {
    this.append(trimLeadingZeros(slot), 1)
    this.append(trimLeadingZeros(value), 1)
  }

  /** Forgets the slots that were added since the last account. */
  dropSlots(): void {
    this.length = this.open + LENGTH_BYTES
  }

  addAccount({ address, nonce, balance, code }: BareAccount): void {
    const slotBytes = this.length - this.open - LENGTH_BYTES
    const start = this.reserve(ADDRESS_BYTES + NONCE_BYTES)
    this.bytes.writeUInt32BE(slotBytes, this.open)
    this.bytes.set(address, start)
    this.bytes.writeBigUInt64BE(nonce, start + ADDRESS_BYTES)
    this.append(fromBigInt(balance), 1)
    this.append(code, LENGTH_BYTES)
    this.open = this.reserve(LENGTH_BYTES)
  }

  /** Gives an account a nonce of at least 1, and adds it if need be. */
  activate(address: Address): void {
    let found: number | undefined
    for (const start of this.accountStarts()) if (this.addressAt(start).equals(address)) found = start
    if (found === undefined) this.addAccount({ address, nonce: 1n, balance: 0n, code: EMPTY_BYTES })
    else if (this.accountAt(found).nonce === 0n) this.bytes.writeBigUInt64BE(1n, this.slotsEnd(found) + ADDRESS_BYTES)
  }

  unpack(): GenesisAccount[] {
    const accounts = new Map<Key, GenesisAccount>()
    for (const start of this.accountStarts()) {
      const slots = new Map(Array.from(this.slotStarts(start), (at) => [keyOf(this.slotAt(at)), at]))
      const storage = [...slots.values()]
        .filter((at) => this.valueAt(at).length > 0)
        .map((at) => ({ slot: this.slotAt(at), value: padLeft(this.valueAt(at), 32) }))
      accounts.set(keyOf(this.addressAt(start)), { ...this.accountAt(start), storage })
    }
    return [...accounts.values()]
  }

  *visit(visitor: AllocVisitor): Steps {
    let [visitedBytes, work] = [0, 0]
    const accounts = inHashOrder(
      () => this.accountStarts(),
      (start) => this.addressAt(start),
    )
    for (const account of accounts) {
      if (!account) {
        yield visitedBytes / this.length
        continue
      }
      const [owner, start] = account
      for (const slot of this.slotsInOrder(start)) {
        if (slot) {
          const [key, at] = slot
          const value = this.valueAt(at)
          if (value.length > 0) visitor.slot(owner, key, this.slotAt(at), value)
          visitedBytes += this.slotEnd(at) - at
          if (++work < STEP_ENTRIES) continue
        }
        work = 0
        yield visitedBytes / this.length
      }
      const fields = this.accountAt(start)
      visitor.account(owner, fields)
      visitedBytes += LENGTH_BYTES + this.accountEnd(start) - this.slotsEnd(start)
      work += 1 + (STEP_ENTRIES * fields.code.length) / STEP_CODE_BYTES
      if (work < STEP_ENTRIES) continue
      work = 0
      yield visitedBytes / this.length
    }
  }

  private slotsInOrder(account: number): Iterable<[Key, number] | undefined> {
    if (this.slotsEnd(account) === account + LENGTH_BYTES) return []
    return inHashOrder(
      () => this.slotStarts(account),
      (at) => this.slotAt(at),
    )
  }

  private *accountStarts(): Iterable<number> {
    for (let start = 0; start < this.open; start = this.accountEnd(start)) yield start
  }

  private *slotStarts(account: number): Iterable<number> {
    for (let at = account + LENGTH_BYTES, end = this.slotsEnd(account); at < end; at = this.slotEnd(at)) yield at
  }

  private slotsEnd(account: number): number {
    return this.fieldEnd(account, LENGTH_BYTES)
  }

  private accountEnd(account: number): number {
    return this.fieldEnd(this.fieldEnd(this.slotsEnd(account) + ADDRESS_BYTES + NONCE_BYTES, 1), LENGTH_BYTES)
  }

  private addressAt(account: number): Address {
    const start = this.slotsEnd(account)
    return this.bytes.subarray(start, start + ADDRESS_BYTES)
  }

  private accountAt(account: number): BareAccount {
    const nonce = this.slotsEnd(account) + ADDRESS_BYTES
    const balance = nonce + NONCE_BYTES
    return {
      address: this.addressAt(account),
      balance: toBigInt(this.field(balance, 1)),
      nonce: this.bytes.readBigUInt64BE(nonce),
      code: this.field(this.fieldEnd(balance, 1), LENGTH_BYTES),
    }
  }

  private slotAt(at: number): Hash {
    return padLeft(this.field(at, 1), 32)
  }

  private valueAt(at: number): Bytes {
    return this.field(this.fieldEnd(at, 1), 1)
  }

  private slotEnd(at: number): number {
    return this.fieldEnd(this.fieldEnd(at, 1), 1)
  }

  private field(at: number, lengthBytes: number): Bytes {
    return this.bytes.subarray(at + lengthBytes, this.fieldEnd(at, lengthBytes))
  }

  private fieldEnd(at: number, lengthBytes: number): number {
    return at + lengthBytes + this.bytes.readUIntBE(at, lengthBytes)
  }

  private append(field: Bytes, lengthBytes: number): void {
    const start = this.reserve(lengthBytes + field.length)
    this.bytes.set(field, this.bytes.writeUIntBE(field.length, start, lengthBytes))
  }

  /** Gives where the new bytes start. */
  private reserve(count: number): number {
    const start = this.length
    this.length += count
    if (this.length > this.bytes.length) {
      const larger = Buffer.allocUnsafe(Math.max(this.length, GROWTH * this.bytes.length))
      this.bytes.copy(larger, 0, 0, start)
      this.bytes = larger
    }
    return start
  }
}
