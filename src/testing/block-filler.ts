import type { BlockDraft } from '../builder/block-draft.ts'
import { type Address, fromBigInt, fromHex, type Key, keyOf } from '../primitives/bytes.ts'
import type { GenesisAccount } from '../primitives/genesis.ts'
import type { Receipt } from '../primitives/receipt.ts'
import { addressOf, generatePrivateKey, type PrivateKey, publicKeyOf } from '../primitives/secp256k1.ts'
import { BLANK_TRANSACTION, type Transaction, type TransactionFields, TxType } from '../primitives/transaction.ts'
import { signTransaction } from '../primitives/transaction-codec.ts'
import type { StateReader } from '../primitives/world-state.ts'
import { expectDefined } from '../runtime/errors.ts'
import { pick, type Random, randomInt } from '../runtime/random.ts'

export interface TestAccount {
  readonly key: PrivateKey
  readonly address: Address
}

export function testAccount(random: Random): TestAccount {
  const key = generatePrivateKey(random)
  return { key, address: addressOf(publicKeyOf(key)) }
}

/** A contract in every made chain. Called with a slot and a value, it stores the value and logs the slot as a topic. */
export const SCRIBE: GenesisAccount = {
  address: fromHex('0x5c21be0000000000000000000000000000000000'),
  // SSTORE(CALLDATALOAD(0), CALLDATALOAD(32)); LOG1(0, 0, CALLDATALOAD(0))
  code: fromHex('0x6020356000355560003560006000a1'),
  balance: 0n,
  nonce: 1n,
  storage: [],
}

const TIP = 1_000_000_000n
const DEFAULT_GAS = 1_000_000n
/** Few enough that slots are overwritten and cleared as well as made. */
const RANDOM_SLOTS = 64

/** Adds transactions to a block that a `ChainMaker` is making. */
export class BlockFiller {
  readonly draft: BlockDraft
  readonly senders: Address[] = []
  private readonly parentState: StateReader
  private readonly accounts: readonly TestAccount[]
  private readonly random: Random
  private readonly nonces = new Map<Key, bigint>()

  constructor(draft: BlockDraft, parentState: StateReader, accounts: readonly TestAccount[], random: Random) {
    this.draft = draft
    this.parentState = parentState
    this.accounts = accounts
    this.random = random
  }

  /** Signs and runs a transaction, filling in its type, nonce, fees and gas. With no `to` it creates a contract. */
  send(
    fields: Partial<TransactionFields>,
    from = expectDefined(this.accounts[0], 'an account'),
  ): { tx: Transaction; receipt: Receipt } {
    const { rules, gasLeft } = this.draft
    const defaults: TransactionFields = {
      ...BLANK_TRANSACTION,
      type: rules.baseFee ? TxType.dynamicFee : TxType.legacy,
      chainId: rules.replayProtection ? rules.chainId : undefined,
      nonce: this.nonces.get(keyOf(from.address)) ?? this.parentState.account(from.address)?.nonce ?? 0n,
      maxPriorityFeePerGas: TIP,
      maxFeePerGas: 2n * (this.draft.fields.baseFeePerGas ?? 0n) + TIP,
      gasLimit: gasLeft < DEFAULT_GAS ? gasLeft : DEFAULT_GAS,
    }
    const tx = signTransaction({ ...defaults, ...fields }, from.key)
    return { tx, receipt: this.add(tx, from.address) }
  }

  /** Runs a transaction that is signed already. */
  add(tx: Transaction, sender: Address): Receipt {
    const receipt = this.draft.add(tx, sender)
    this.senders.push(sender)
    this.nonces.set(keyOf(sender), tx.nonce + 1n)
    return receipt
  }

  /** Transfers to new accounts, and calls to `SCRIBE`. */
  sendRandom(count: number): void {
    const { random } = this
    const word = (bound: number): Buffer => fromBigInt(BigInt(randomInt(random, bound)), 32)
    for (let i = 0; i < count; i++) {
      const fields =
        random.float() < 0.5
          ? { to: random.bytes(20), value: BigInt(1 + randomInt(random, 1_000_000)) }
          : { to: SCRIBE.address, data: Buffer.concat([word(RANDOM_SLOTS), word(4)]) }
      this.send(fields, pick(random, this.accounts))
    }
  }
}
