// The accounts and contracts of the generated chain, and the transactions that they send.
import { encodeFunctionData, parseAbi } from 'viem'
import { fundedAccount } from '../../src/builder/fresh-genesis.ts'
import { type Address, type Bytes, fromHex, padLeft, toHex } from '../../src/primitives/bytes.ts'
import type { GenesisAccount } from '../../src/primitives/genesis.ts'
import { type TransactionFields, TxType } from '../../src/primitives/transaction.ts'
import { chunksOf } from '../../src/runtime/chunks.ts'
import { type Random, randomInt, seededRandom } from '../../src/runtime/random.ts'
import { type TestAccount, testAccount } from '../../src/testing/block-filler.ts'
import { holderAt, type Population } from '../producer.ts'
import { compileSolidity } from '../solidity.ts'
import { type ContractName, SOURCE } from './contracts.ts'

export type Call = Partial<TransactionFields>

const ABI = parseAbi([
  'function airdrop(uint256, uint256, uint256)',
  'function grant(address, address[])',
  'function approve(address, uint256)',
  'function transfer(address, uint256)',
  'function open(address, address)',
  'function trade(address[], uint256, uint256, uint256)',
  'function deposit(address, uint256, address[])',
  'function mint(uint256)',
])

const SENDERS = 10_000
const TOKENS = 8
/** Both keep a transaction under EIP-7825's cap on gas. */
const AIRDROP_SLOTS = 700
const GRANT_OWNERS = 300
const SET_UP_GAS = 2n ** 24n
const IMPLEMENTATION_SLOT = Buffer.alloc(32, 0xff)
const NEW_RECIPIENTS = 0.1
/** Of trades, those that ask for too much and revert. */
const FAILING_TRADES = 0.05

const addressAt = (kind: number, index = 0): Address => Buffer.alloc(20, kind).fill(index, 19)
const tokenAt = (index: number): Address => addressAt(0xa0, index)
/** Pairs the token with token 0. */
const poolAt = (token: number): Address => addressAt(0xb0, token)
const TOKEN_CODE = addressAt(0xc0)
const EXCHANGE = addressAt(0xd0)
const COLLECTIBLE = addressAt(0xe0)
const PAIRED = Array.from({ length: TOKENS - 1 }, (_, index) => index + 1)

function call(to: Address, functionName: (typeof ABI)[number]['name'], ...args: unknown[]): Call {
  return { to, data: fromHex(encodeFunctionData({ abi: ABI, functionName, args } as never)) }
}

function pickByPercent<T>(random: Random, choices: readonly [percent: number, choice: T][]): T {
  let draw = 100 * random.float()
  for (const [percent, choice] of choices) {
    draw -= percent
    if (draw < 0) return choice
  }
  throw new Error('the percentages add up to less than 100')
}

/** `holders` accounts hold ether, and half of them a token too. */
export class Economy implements Population {
  readonly senders: readonly TestAccount[]
  readonly random: Random = seededRandom('mixed chain')
  readonly holders: number
  private readonly compiled = compileSolidity<ContractName>(SOURCE)

  constructor(holders: number) {
    this.holders = holders
    this.senders = Array.from({ length: SENDERS }, () => testAccount(this.random))
  }

  alloc(): GenesisAccount[] {
    const contract = (address: Address, name: ContractName): GenesisAccount => ({
      ...fundedAccount(address, 0n),
      nonce: 1n,
      code: this.compiled(name).runtime,
      storage: name === 'Proxy' ? [{ slot: IMPLEMENTATION_SLOT, value: padLeft(TOKEN_CODE, 32) }] : [],
    })
    return [
      contract(TOKEN_CODE, 'Token'),
      contract(EXCHANGE, 'Exchange'),
      contract(COLLECTIBLE, 'Collectible'),
      ...[0, ...PAIRED].map((token) => contract(tokenAt(token), token % 2 === 1 ? 'Proxy' : 'Token')),
      ...PAIRED.map((token) => contract(poolAt(token), 'Pool')),
      ...this.senders.map(({ address }) => fundedAccount(address, 10n ** 27n)),
    ]
  }

  /** Fills the pools, and gives each sender token 0 and one other. */
  *setUp(): Iterable<Call> {
    const grants = function* (token: number, owners: Address[]): Iterable<Call> {
      for (const some of chunksOf(owners, GRANT_OWNERS))
        yield { ...call(tokenAt(token), 'grant', toHex(EXCHANGE), some.map(toHex)), gasLimit: SET_UP_GAS }
    }
    const senders = this.senders.map(({ address }) => address)
    yield* grants(0, [...senders, ...PAIRED.map(poolAt)])
    for (const token of PAIRED) {
      yield* grants(token, [poolAt(token), ...senders.filter((_, index) => PAIRED[index % PAIRED.length] === token)])
      yield call(poolAt(token), 'open', toHex(tokenAt(0)), toHex(tokenAt(token)))
    }
    for (let first = 0; first < this.holders / 2; first += TOKENS * AIRDROP_SLOTS) {
      for (let token = 0; token < TOKENS; token++)
        yield { ...call(tokenAt(token), 'airdrop', first + token, AIRDROP_SLOTS, TOKENS), gasLimit: SET_UP_GAS }
    }
  }

  /** By count, a third are plain transfers, a third move a token, and a fifth are trades. */
  next(): { call: Call; from: TestAccount } {
    const { random } = this
    // A few senders are busy, and most are not.
    const index = Math.floor(SENDERS * random.float() ** 2)
    const own = PAIRED[index % PAIRED.length] as number
    const token = random.float() < 0.4 ? 0 : own
    const amount = BigInt(1 + randomInt(random, 2 ** 40)) * 10n ** 6n
    const oracles = (): string[] => PAIRED.map((other) => toHex(poolAt(other)))
    const kinds: [percent: number, make: () => Call][] = [
      [33, () => ({ to: this.recipient(), value: amount })],
      [32, () => call(tokenAt(token), 'transfer', toHex(this.recipient(token)), amount)],
      [20, () => this.trade(own, amount)],
      [5, () => call(tokenAt(token), 'approve', toHex(this.recipient()), amount)],
      [5, () => call(EXCHANGE, 'deposit', toHex(tokenAt(token)), amount, oracles())],
      [4, () => call(COLLECTIBLE, 'mint', 1 + randomInt(random, 3))],
      [0.7, () => ({ to: this.recipient(), data: this.rollupBatch() })],
      [0.3, () => ({ data: this.compiled('Token').creation })],
    ]
    const make = pickByPercent(random, kinds)
    const type = random.float() < 0.15 ? TxType.legacy : TxType.dynamicFee
    return { call: { type, ...make() }, from: this.senders[index] as TestAccount }
  }

  /** Any holder is as likely as another, which gives caches the least help. */
  recipient(ofToken?: number): Address {
    const { random, holders } = this
    if (random.float() < NEW_RECIPIENTS) return random.bytes(20)
    if (ofToken === undefined) return holderAt(randomInt(random, holders))
    return holderAt(TOKENS * randomInt(random, holders / 2 / TOKENS) + ofToken)
  }

  private trade(own: number, amount: bigint): Call {
    const { random } = this
    const other = 1 + ((own + randomInt(random, PAIRED.length - 1)) % PAIRED.length)
    const [route, side] = random.float() < 0.5 ? [[own, other], 1] : [[own], randomInt(random, 2)]
    const least = random.float() < FAILING_TRADES ? 2n * amount : amount / 2n
    return call(EXCHANGE, 'trade', route.map(poolAt).map(toHex), side, amount, least)
  }

  private rollupBatch(): Bytes {
    return this.random.bytes(2000 + randomInt(this.random, 18_000))
  }
}
