import { expect, test } from 'vitest'
import { fundedAccount } from '../../src/builder/fresh-genesis.ts'
import { bodyRoots } from '../../src/chain/body.ts'
import { contractAddress } from '../../src/evm/contract-address.ts'
import { FAIL_KEY, KEY_REGISTRY, KlaytnType, LEGACY_KEY, NIL_KEY, readStoredKey } from '../../src/klaytn/index.ts'
import { signAuthorization } from '../../src/primitives/authorization.ts'
import { createBlock } from '../../src/primitives/block.ts'
import { fromHex, ZERO_ADDRESS } from '../../src/primitives/bytes.ts'
import { chainConfigFromJson, chainConfigToJson } from '../../src/primitives/chain-config-json.ts'
import { findConfigConflict } from '../../src/primitives/config-conflict.ts'
import { createHeader } from '../../src/primitives/header.ts'
import { encodeKlaytnTransaction } from '../../src/primitives/klaytn/codec.ts'
import { CURVE_ORDER } from '../../src/primitives/secp256k1.ts'
import { TxType } from '../../src/primitives/transaction.ts'
import { decodeTransaction } from '../../src/primitives/transaction-codec.ts'
import { forkSchedule } from '../../src/protocols/eth/fork-id.ts'
import { SCRIBE } from '../../src/testing/block-filler.ts'
import { ChainMaker } from '../../src/testing/chain-maker.ts'
import { thrownBy } from '../support/thrown.ts'
import { RECIPIENT, transfer } from '../support/transactions.ts'
import { memoryStore, poolOn } from '../txpool/setup.ts'
import { holders, KEYS_ON, klaytn, multiSig, PRICE, roleBased, single, update } from './support.ts'

const [ann, bob, cat, dan, pauper] = holders

async function chainWith(options = KEYS_ON, poolOptions = {}) {
  const setup = await poolOn(options, poolOptions)
  const { maker, chain, offer, mine } = setup
  const state = () => chain.reader.state(chain.reader.head().hash)
  return {
    ...setup,
    account: (address) => state().account(address),
    keyOf: ({ address }) => readStoredKey(address, (slot) => state().storage(KEY_REGISTRY, slot)),
    /** Passes it through the pool and a block, and gives the gas used. */
    async run(from, tx) {
      expect(await offer(tx)).toEqual(['accepted'])
      const { header } = await mine([[from, tx]])
      expect(chain.reader.receipts(header.hash)).toMatchObject([{ type: tx.type, outcome: true }])
      return header.gasUsed
    },
    /** What the pool says of it, and what import says of a block that holds it. */
    async refusals(tx) {
      const [empty] = maker.extend(1, { parent: chain.reader.head() })
      maker.extend(0, { parent: chain.reader.head() })
      const body = { transactions: [tx], uncles: [], withdrawals: [] }
      const { raw } = createBlock(createHeader({ ...empty.header, ...bodyRoots(body) }), body)
      return [...(await offer(tx)), (await chain.writer.importBlocks([raw])).refusal?.code]
    },
  }
}

const amended = (tx, changes) =>
  decodeTransaction(encodeKlaytnTransaction({ ...tx, klaytn: { ...tx.klaytn, ...changes } }))

function authorizing(sender, nonce, authority, authorityNonce, address = SCRIBE.address) {
  const authorization = signAuthorization({ chainId: 1337n, address, nonce: BigInt(authorityNonce) }, authority.key)
  return transfer(sender, nonce, { type: TxType.setCode, gasLimit: 100_000n, authorizations: [authorization] })
}

/** Each takes four accounts: one rotated to ann, a 2-of-3, one with a key for each role, and an ordinary one. */
const REFUSED = {
  'the old key': ['WRONG_SENDER_KEY', ({ rotated }) => klaytn(rotated, 1)],
  'the old key, in an Ethereum transaction': ['KEY_REPLACED', ({ rotated }) => transfer(rotated, 1)],
  'the old key, as fee payer': ['WRONG_FEE_PAYER_KEY', ({ plain, rotated }) => klaytn(plain, 0, { payer: rotated })],
  'a claim to be someone else': ['WRONG_SENDER_KEY', ({ plain }) => klaytn(plain, 0, { signers: [ann] })],
  'too little weight': ['WRONG_SENDER_KEY', ({ shared }) => klaytn(shared, 1, { signers: [ann] })],
  'a repeated signature': ['WRONG_SENDER_KEY', ({ shared }) => klaytn(shared, 1, { signers: [ann, ann] })],
  'a foreign signature': ['WRONG_SENDER_KEY', ({ shared }) => klaytn(shared, 1, { signers: [ann, bob, dan] })],
  'the update role, spending': ['WRONG_SENDER_KEY', ({ split }) => klaytn(split, 1, { signers: [bob] })],
  'the transaction role, updating': [
    'WRONG_SENDER_KEY',
    ({ split }) => update(split, 1, LEGACY_KEY, { signers: [ann] }),
  ],
  'the transaction role, paying a fee': [
    'WRONG_FEE_PAYER_KEY',
    ({ plain, split }) => klaytn(plain, 0, { payer: split, payerSigners: [ann] }),
  ],
  "another chain's signature": ['WRONG_CHAIN_ID', ({ plain }) => klaytn(plain, 0, { chainId: 8217n })],
  "another chain's signature, relabelled": [
    'WRONG_SENDER_KEY',
    ({ plain }) => {
      const tx = klaytn(plain, 0, { chainId: 1338n })
      return amended(tx, { signatures: [{ v: tx.v - 2n, r: tx.r, s: tx.s }] })
    },
  ],
  'a high s': [
    'HIGH_SIGNATURE',
    ({ shared }) => {
      const tx = klaytn(shared, 1, { signers: [ann, bob] })
      const [first, { v, r, s }] = tx.klaytn.signatures
      return amended(tx, { signatures: [first, { v: v % 2n === 1n ? v + 1n : v - 1n, r, s: CURVE_ORDER - s }] })
    },
  ],
  'a signature that no key made': [
    'BAD_SIGNATURE',
    ({ plain }) => amended(klaytn(plain, 0), { signatures: [{ v: 2709n, r: 0n, s: 1n }] }),
  ],
  'a contract as fee payer': [
    'WRONG_FEE_PAYER_KEY',
    ({ plain }) => klaytn(plain, 0, { payer: SCRIBE, payerSigners: [ann] }),
  ],
  'a fee payer with no funds': ['FEE_PAYER_FUNDS', ({ plain }) => klaytn(plain, 0, { payer: pauper })],
  'a sender short of its share': [
    'INSUFFICIENT_FUNDS',
    ({ plain }) => klaytn(pauper, 0, { payer: plain, feeRatio: 99, value: 0n }),
  ],
  'a key that cannot be installed': ['UNREACHABLE_THRESHOLD', ({ plain }) => update(plain, 0, multiSig(3, [ann, bob]))],
  'a malformed key': ['MALFORMED_KEY', ({ plain }) => update(plain, 0, LEGACY_KEY, { key: fromHex('0x01') })],
  'too little gas for a second signature': [
    'INTRINSIC_GAS_TOO_LOW',
    ({ shared }) => klaytn(shared, 1, { signers: [ann, bob], gasLimit: 35_999n }),
  ],
  'a transfer to a contract': ['RECIPIENT_IS_CONTRACT', ({ plain }) => klaytn(plain, 0, { to: SCRIBE.address })],
  'an execution of no code': [
    'RECIPIENT_HAS_NO_CODE',
    ({ plain }) => klaytn(plain, 0, { type: KlaytnType.smartContractExecution }),
  ],
}

test.each(Object.entries(REFUSED))('the pool and a block refuse %s', async (_, [code, make]) => {
  const { accounts, mine, refusals } = await chainWith()
  const [rotated, shared, split, plain] = accounts
  await mine([
    [rotated, update(rotated, 0, single(ann))],
    [shared, update(shared, 0, multiSig(2, [ann, bob, cat]))],
    [split, update(split, 0, roleBased(single(ann), single(bob), single(cat)))],
  ])
  expect(await refusals(make({ rotated, shared, split, plain }))).toEqual([code, code])
})

test("a fee payer's signature must be there, and be for this chain", async () => {
  const { accounts, refusals } = await chainWith()
  const [sender, payer] = accounts
  const unsigned = klaytn(sender, 0, { type: KlaytnType.valueTransfer + 1 })
  expect(await refusals(unsigned)).toEqual(['UNSIGNED', 'BAD_SIGNATURE'])
  const { sponsorship } = klaytn(sender, 0, { payer, chainId: 8217n }).klaytn
  expect(await refusals(amended(unsigned, { sponsorship }))).toEqual(['WRONG_CHAIN_ID', 'BAD_SIGNATURE'])
})

test('the decoder refuses ratios and lists of signatures that are out of range', () => {
  const faults = [{ payer: bob, feeRatio: 100 }, { signers: [] }, { signers: holders }]
  expect(faults.map((fault) => thrownBy(() => klaytn(ann, 0, fault))?.code)).toEqual(Array(3).fill('MALFORMED'))
})

test('without the setting the types are invalid, and the registry does not exist', async () => {
  const { accounts, account, mine, pool, refusals } = await chainWith({})
  const tx = klaytn(accounts[0], 0)
  await mine()
  expect(await refusals(tx)).toEqual(['TYPE_NOT_SUPPORTED', 'TYPE_NOT_SUPPORTED'])
  expect(await pool.addRemote([tx.raw])).toMatchObject([{ kind: 'invalid' }])
  expect(account(KEY_REGISTRY)).toBeUndefined()
})

test.each([0, 2])('from block %i the registry has nonce 1, and a touch erases no key', async (accountKey) => {
  const { accounts, account, keyOf, mine, refusals, run } = await chainWith({ config: { forkBlocks: { accountKey } } })
  const [owner, vandal] = accounts
  const rotation = update(owner, 0, single(ann))
  if (accountKey > 0) {
    expect(await refusals(rotation)).toEqual(['TYPE_NOT_SUPPORTED', 'TYPE_NOT_SUPPORTED'])
    await mine()
  }
  expect(account(KEY_REGISTRY)?.nonce).toBe(accountKey === 0 ? 1n : undefined)
  await run(owner, rotation)
  await run(vandal, transfer(vandal, 0, { to: KEY_REGISTRY, value: 0n }))
  expect([account(KEY_REGISTRY).nonce, keyOf(owner)]).toEqual([1n, single(ann)])
})

test('the setting is read from a genesis, enters the fork ID, and cannot move once passed', () => {
  const maker = new ChainMaker()
  const json = chainConfigToJson(maker.genesis.config)
  const at = (accountKeyBlock) => chainConfigFromJson({ ...json, accountKeyBlock })
  expect(chainConfigToJson(at(7)).accountKeyBlock).toBe(7)
  expect(forkSchedule(at(7), maker.head).idAt(maker.head).next).toBe(7n)
  const head = maker.extend(3).at(-1).header
  expect(findConfigConflict(at(undefined), at(4), head)).toBeUndefined()
  expect(findConfigConflict(at(3), at(4), head)).toMatch(/^accountKeyBlock would change from 3 to 4/)
  expect(() => chainConfigFromJson({ chainId: 1, accountKeyBlock: 0 })).toThrow(/needs byzantiumBlock/)
})

test('every type runs, at its price, and each payer pays its share', async () => {
  const { accounts, account, run } = await chainWith()
  const [, sender, payer] = accounts
  const balances = () => [sender, payer].map(({ address }) => account(address).balance)
  const types = [
    [21_000n, { type: KlaytnType.valueTransfer }],
    // EIP-7623's floor, of 40 for each byte.
    [21_080n, { type: KlaytnType.valueTransferMemo, data: Buffer.from('hi') }],
    [21_000n, { type: KlaytnType.accountUpdate, key: fromHex('0x01c0') }],
    [53_006n, { type: KlaytnType.smartContractDeploy, to: undefined, data: Buffer.of(0) }],
    [23_974n, { type: KlaytnType.smartContractExecution, to: SCRIBE.address }],
    [21_000n, { type: KlaytnType.cancel }],
  ]
  const sponsorships = [
    [0n, 0n, {}],
    [10_000n, 100n, { payer }],
    [15_000n, 30n, { payer, feeRatio: 30 }],
  ]
  let nonce = 0
  for (const [gas, fields] of types) {
    for (const [surcharge, percent, sponsorship] of sponsorships) {
      const tx = klaytn(sender, nonce++, { ...fields, ...sponsorship })
      const [senderHad, payerHad] = balances()
      expect(await run(sender, tx)).toBe(gas + surcharge)
      const fee = (gas + surcharge) * PRICE
      const sponsored = (fee * percent) / 100n
      expect(balances()).toEqual([senderHad - (fee - sponsored) - tx.value, payerHad - sponsored])
    }
  }
  expect([account(RECIPIENT).balance, account(contractAddress(sender.address, 9n)).balance]).toEqual([6n, 1n])
})

test('keys and signatures cost gas, Nil keeps a role, and Legacy gives the old key back', async () => {
  const { accounts, keyOf, run } = await chainWith()
  const [owner] = accounts
  const trio = multiSig(2, [ann, bob, cat])
  expect(await run(owner, update(owner, 0, roleBased(trio, single(dan))))).toBe(21_000n + 80_000n)
  expect(await run(owner, klaytn(owner, 1, { signers: [cat, ann] }))).toBe(21_000n + 15_000n)
  const sponsored = klaytn(pauper, 0, { value: 0n, payer: owner, payerSigners: [ann, bob, cat] })
  expect(await run(pauper, sponsored)).toBe(21_000n + 10_000n + 30_000n)
  await run(owner, update(owner, 2, roleBased(NIL_KEY, single(bob), FAIL_KEY), { signers: [dan] }))
  expect(keyOf(owner)).toEqual(roleBased(trio, single(bob), FAIL_KEY))
  await run(owner, update(owner, 3, LEGACY_KEY, { signers: [bob] }))
  expect(await run(owner, transfer(owner, 4))).toBe(21_000n)
})

test('a replaced key can neither delegate its account nor hold up its transactions', async () => {
  const { accounts, account, mine, offer, run } = await chainWith()
  const [owner, relayer] = accounts
  await run(owner, update(owner, 0, single(ann)))
  const before = account(owner.address)
  const attempt = authorizing(relayer, 0, owner, 1)
  const spends = [1, 2].map((nonce) => klaytn(owner, nonce, { signers: [ann] }))
  expect(await offer(attempt, ...spends)).toEqual(['accepted', 'accepted', 'accepted'])
  await mine([[relayer, attempt]], { choose: () => ({ coinbase: ZERO_ADDRESS }) })
  expect(account(owner.address)).toEqual(before)
})

test('a delegated account is no contract, and updates its key only once the delegation is cleared', async () => {
  const { accounts, keyOf, refusals, run } = await chainWith()
  const [owner, relayer] = accounts
  await run(relayer, authorizing(relayer, 0, owner, 0))
  await run(relayer, klaytn(relayer, 1, { to: owner.address, payer: owner }))
  expect(await run(owner, klaytn(owner, 1, { type: KlaytnType.cancel }))).toBe(21_000n)
  expect(await refusals(update(owner, 2, single(ann)))).toEqual(['SENDER_IS_DELEGATED', 'SENDER_IS_DELEGATED'])
  await run(relayer, authorizing(relayer, 2, owner, 2, ZERO_ADDRESS))
  await run(owner, update(owner, 3, single(ann)))
  expect(keyOf(owner)).toEqual(single(ann))
})

test('a key change binds the rest of its block, and empties the pool of what the old key signed', async () => {
  const { accounts, mine, offer, pool } = await chainWith()
  const [owner, guest, bystander] = accounts
  const rotation = update(owner, 0, single(ann))
  const stale = [transfer(owner, 1), klaytn(owner, 2), klaytn(guest, 0, { payer: owner })]
  const unrelated = klaytn(bystander, 0)
  expect(new Set(await offer(rotation, ...stale, unrelated))).toEqual(new Set(['accepted']))
  await expect(mine([rotation, stale[0]].map((tx) => [owner, tx]))).rejects.toMatchObject({ code: 'KEY_REPLACED' })
  await mine([[owner, rotation]])
  expect(pool.pending().map(({ hash }) => hash)).toEqual([unrelated.hash])
})

test('the pool holds a fee payer to the sum of its promises, then and at each head', async () => {
  const fee = 400_000n * PRICE
  const { accounts, mine, offer, pool } = await chainWith({
    ...KEYS_ON,
    alloc: [fundedAccount(dan.address, (5n * fee) / 2n)],
  })
  const sponsored = accounts.slice(1, 4).map((sender) => klaytn(sender, 0, { payer: dan }))
  expect(await offer(...sponsored)).toEqual(['accepted', 'accepted', 'FEE_PAYER_FUNDS'])
  expect(await offer(klaytn(accounts[2], 0, { payer: dan, gasPrice: (PRICE * 11n) / 10n }))).toEqual(['accepted'])
  await mine([[dan, transfer(dan, 0, { value: fee })]])
  expect(pool.pending().map(({ hash }) => hash)).toEqual([sponsored[0].hash])
})

test('an account that is its own fee payer needs the fee and the value together', async () => {
  const { refusals } = await chainWith({ ...KEYS_ON, alloc: [fundedAccount(dan.address, 400_000n * PRICE)] })
  expect(await refusals(klaytn(dan, 0, { payer: dan }))).toEqual(['INSUFFICIENT_FUNDS', 'INSUFFICIENT_FUNDS'])
})

test('a local transaction survives a restart', async () => {
  const { accounts, open, pool } = await chainWith(KEYS_ON, { journal: memoryStore() })
  const hash = await pool.addLocal(klaytn(accounts[0], 0, { payer: accounts[1] }).raw)
  expect(open().get(hash).tx.klaytn.recoveredKeys).toHaveLength(128)
})

test('a reorg undoes a key change, in the state and in the pool', async () => {
  const { accounts, chain, keyOf, mine, offer, pool, run } = await chainWith()
  const [owner] = accounts
  const rotation = update(owner, 0, single(ann))
  await run(owner, rotation)
  expect([keyOf(owner), await offer(klaytn(owner, 1, { signers: [ann] }))]).toEqual([single(ann), ['accepted']])
  const rival = await mine([], { parent: chain.reader.genesis })
  await chain.writer.setHead({ head: rival.header.hash })
  expect(keyOf(owner)).toEqual(LEGACY_KEY)
  expect(pool.content().flatMap(({ pending, queued }) => [...pending, ...queued].map(({ hash }) => hash))).toEqual([
    rotation.hash,
  ])
  await mine([[owner, transfer(owner, 0)]])
})
