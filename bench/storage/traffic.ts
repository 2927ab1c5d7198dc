// The accounts and contracts of the scattered chain, and the transactions that they send.
import { encodeFunctionData, getCreate2Address, parseAbi } from 'viem'
import { fundedAccount } from '../../src/builder/fresh-genesis.ts'
import {
  type Address,
  EMPTY_BYTES,
  fromBigInt,
  fromHex,
  type Hash,
  padLeft,
  toBigInt,
  toHex,
} from '../../src/primitives/bytes.ts'
import type { GenesisAccount } from '../../src/primitives/genesis.ts'
import { keccak256 } from '../../src/primitives/keccak.ts'
import type { BareAccount } from '../../src/primitives/packed-alloc.ts'
import type { TransactionFields } from '../../src/primitives/transaction.ts'
import type { SlotWrite } from '../../src/primitives/world-state.ts'
import { type Random, randomInt, seededRandom } from '../../src/runtime/random.ts'
import { type TestAccount, testAccount } from '../../src/testing/block-filler.ts'
import { holderAt, type Population } from '../producer.ts'
import { compileSolidity } from '../solidity.ts'
import { GROWER, LARGE_LEDGERS, largeLedgerAt } from './addresses.ts'

type Call = Partial<TransactionFields>

/** Half of the slots are in the large ledgers, and half in ledgers of this size. */
const SMALL_LEDGER_SLOTS = 20

// Keys and values are made from hashes, so that no store can compress them more than real ones.
const SOURCE = `
pragma solidity ^0.8.20;

contract Ledger {
  event Moved(uint256 indexed from, uint256 indexed to, uint256 amount);

  constructor() { fill(0, ${SMALL_LEDGER_SLOTS}); }
  function fill(uint256 first, uint256 count) public {
    for (uint256 i = first; i < first + count; i++) {
      uint256 slot = slotOf(i);
      assembly { sstore(slot, or(shr(192, slot), shl(64, 1))) }
    }
  }
  function move(uint256 from, uint256 to, uint256 watched) external {
    (uint256 source, uint256 target, uint256 rate) = (slotOf(from), slotOf(to), slotOf(watched));
    uint256 amount;
    assembly {
      amount := add(1, shr(24, sload(rate)))
      sstore(source, sub(sload(source), amount))
      sstore(target, add(sload(target), amount))
    }
    emit Moved(source, target, amount);
  }
  function slotOf(uint256 index) private view returns (uint256 slot) {
    assembly { mstore(0, address()) mstore(32, index) slot := keccak256(0, 64) }
  }
}

contract Grower {
  function pay(uint256 first, uint256 count) external {
    assembly {
      for { let i := first } lt(i, add(first, count)) { i := add(i, 1) } {
        mstore(0, i)
        let hash := keccak256(0, 32)
        if iszero(call(gas(), hash, shr(196, hash), 0, 0, 0, 0)) { revert(0, 0) }
      }
    }
  }
  function deploy(uint256 first, uint256 count) external {
    for (uint256 i = first; i < first + count; i++) new Ledger{salt: bytes32(i)}();
  }
}
`

const ABI = parseAbi([
  'function fill(uint256, uint256)',
  'function move(uint256, uint256, uint256)',
  'function pay(uint256, uint256)',
  'function deploy(uint256, uint256)',
])

const SENDERS = 10_000
/** EIP-7825's cap, and how much of each kind of growth fits in it. */
const GROWTH_GAS = 2n ** 24n
const PER_TRANSACTION = { pay: 400, fill: 700, deploy: 20 }
/** Of recipients, those that have no account or slot yet. */
const NEW_RECIPIENTS = 0.1

function call(to: Address, functionName: (typeof ABI)[number]['name'], ...args: number[]): Call {
  return { to, data: fromHex(encodeFunctionData({ abi: ABI, functionName, args } as never)) }
}

/** `accounts` accounts, and as many slots. */
export class Traffic implements Population {
  readonly random: Random = seededRandom('scattered chain')
  readonly senders: readonly TestAccount[] = Array.from({ length: SENDERS }, () => testAccount(this.random))
  private readonly compiled = compileSolidity<'Ledger' | 'Grower'>(SOURCE)
  private readonly holders: number
  private readonly smallLedgers: number
  private readonly largeLedgerSlots: number

  constructor(accounts: number) {
    this.smallLedgers = Math.ceil(accounts / 2 / SMALL_LEDGER_SLOTS)
    this.largeLedgerSlots = Math.ceil(accounts / 2 / LARGE_LEDGERS)
    this.holders = accounts - this.smallLedgers - SENDERS
    if (!(this.holders > 0)) throw new Error(`${accounts} accounts are too few: ${SENDERS} of them are senders`)
  }

  alloc(): GenesisAccount[] {
    const contract = (address: Address, name: 'Ledger' | 'Grower', balance = 0n): GenesisAccount => ({
      ...fundedAccount(address, balance),
      nonce: 1n,
      code: this.compiled(name).runtime,
    })
    return [
      contract(GROWER, 'Grower', 10n ** 30n),
      ...Array.from({ length: LARGE_LEDGERS }, (_, index) => contract(largeLedgerAt(index), 'Ledger')),
      ...this.senders.map(({ address }) => fundedAccount(address, 10n ** 24n)),
    ]
  }

  /** The calls that make one of `steps` equal parts of the state. */
  *growth(step: number, steps: number): Iterable<Call> {
    function* part(to: Address, kind: keyof typeof PER_TRANSACTION, total: number): Iterable<Call> {
      const end = Math.floor((total * (step + 1)) / steps)
      for (let first = Math.floor((total * step) / steps); first < end; first += PER_TRANSACTION[kind])
        yield { ...call(to, kind, first, Math.min(PER_TRANSACTION[kind], end - first)), gasLimit: GROWTH_GAS }
    }
    yield* part(GROWER, 'pay', this.holders)
    yield* part(GROWER, 'deploy', this.smallLedgers)
    for (let index = 0; index < LARGE_LEDGERS; index++) yield* part(largeLedgerAt(index), 'fill', this.largeLedgerSlots)
  }

  /** The accounts that `growth` makes, with the values that its contracts give them. */
  *grown(): Iterable<BareAccount & { slots: Iterable<SlotWrite> }> {
    const word = (value: number | bigint): Hash => fromBigInt(BigInt(value), 32)
    const code = this.compiled('Ledger').runtime
    function* slotsOf(ledger: Address, count: number): Iterable<SlotWrite> {
      for (let index = 0; index < count; index++) {
        const slot = keccak256(Buffer.concat([padLeft(ledger, 32), word(index)]))
        yield { slot, value: word((toBigInt(slot) >> 192n) | (1n << 64n)) }
      }
    }
    const ledger = (address: Address, count: number) => ({
      address,
      nonce: 1n,
      balance: 0n,
      code,
      slots: slotsOf(address, count),
    })
    for (let index = 0; index < this.holders; index++) {
      const hash = keccak256(word(index))
      yield { address: hash.subarray(12), nonce: 0n, balance: toBigInt(hash) >> 196n, code: EMPTY_BYTES, slots: [] }
    }
    for (let index = 0; index < this.smallLedgers; index++) yield ledger(this.smallLedgerAt(index), SMALL_LEDGER_SLOTS)
    for (let index = 0; index < LARGE_LEDGERS; index++) yield ledger(largeLedgerAt(index), this.largeLedgerSlots)
  }

  /** Half are transfers, a third move value in a large ledger, and the rest in a small one. All keys are as likely. */
  next(): Call {
    const { random } = this
    const draw = random.float()
    if (draw < 1 / 2)
      return { to: holderAt(this.recipient(this.holders)), value: BigInt(1 + randomInt(random, 2 ** 48)) }
    if (draw < 5 / 6) return this.move(largeLedgerAt(randomInt(random, LARGE_LEDGERS)), this.largeLedgerSlots)
    return this.move(this.smallLedgerAt(randomInt(random, this.smallLedgers)), SMALL_LEDGER_SLOTS)
  }

  private move(ledger: Address, slots: number): Call {
    return call(ledger, 'move', randomInt(this.random, slots), this.recipient(slots), randomInt(this.random, slots))
  }

  private recipient(existing: number): number {
    const { random } = this
    return random.float() < NEW_RECIPIENTS ? existing + randomInt(random, 2 ** 48) : randomInt(random, existing)
  }

  private smallLedgerAt(index: number): Address {
    const salt = toHex(fromBigInt(BigInt(index), 32))
    return fromHex(getCreate2Address({ from: toHex(GROWER), salt, bytecode: this.compiled('Ledger').creation }))
  }
}
