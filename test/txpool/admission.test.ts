import { expect, test } from 'vitest'
import { signAuthorization } from '../../src/primitives/authorization.ts'
import { TxType } from '../../src/primitives/transaction.ts'
import { createTransaction } from '../../src/primitives/transaction-codec.ts'
import { BYTES_PER_BLOB } from '../../src/txpool/network-form.ts'
import { blobTransfer, GWEI, RECIPIENT, transfer } from '../support/transactions.ts'
import { poolOn } from './setup.ts'

const FUNDS = 10n ** 27n

function delegating(sender, nonce, authority, authorityNonce = 0n) {
  const authorization = signAuthorization({ chainId: 0n, address: RECIPIENT, nonce: authorityNonce }, authority.key)
  return transfer(sender, nonce, { type: TxType.setCode, gasLimit: 100_000n, authorizations: [authorization] })
}

test('a transaction waits for the nonces before it, and is announced only then', async () => {
  const { pool, offer, accounts, noncesOf, announced } = await poolOn()
  const [ann] = accounts
  await offer(transfer(ann, 0), transfer(ann, 2), transfer(ann, 3))
  expect(noncesOf(ann)).toEqual({ pending: [0], queued: [2, 3] })
  expect([pool.counts(), pool.nextNonce(ann.address)]).toEqual([{ pending: 1, queued: 2 }, 1n])
  await offer(transfer(ann, 1))
  expect(noncesOf(ann)).toEqual({ pending: [0, 1, 2, 3], queued: [] })
  expect(announced.map(({ tx }) => tx.nonce)).toEqual([0n, 1n, 2n, 3n])
})

test('legacy and access-list transactions are taken too', async () => {
  const { offer, accounts } = await poolOn()
  const [ann] = accounts
  const typed = [TxType.legacy, TxType.accessList].map((type) => transfer(ann, type, { type }))
  expect(await offer(...typed)).toEqual(['accepted', 'accepted'])
})

test("each refusal has geth's words, and only what no honest peer sends is invalid", async () => {
  const { pool, accounts, mine } = await poolOn({ gasLimit: 10_000_000n })
  const [ann, bob] = accounts
  const mined = transfer(bob, 0)
  await mine([[bob, mined]])
  const held = transfer(ann, 0, { value: FUNDS / 2n })
  await pool.addRemote([held.raw])
  const cases = [
    [held, 'known', 'already known'],
    [mined, 'stale', 'nonce too low: next nonce 1, tx nonce 0'],
    [transfer(ann, 0), 'underpriced', 'replacement transaction underpriced'],
    [transfer(ann, 1, { tip: 0n }), 'underpriced', 'transaction gas price below minimum'],
    [transfer(ann, 1, { value: FUNDS }), 'refused', 'insufficient funds for gas * price + value'],
    [transfer(ann, 1, { value: FUNDS / 2n }), 'refused', 'queued cost'],
    [transfer(ann, 1, { gasLimit: 20_999n }), 'refused', 'intrinsic gas too low'],
    [transfer(ann, 1, { gasLimit: 10_000_001n }), 'refused', 'exceeds block gas limit'],
    [transfer(ann, 1, { maxFeePerGas: 1n }), 'refused', 'max priority fee per gas higher than max fee per gas'],
    [transfer(ann, 1, { chainId: 1n }), 'refused', 'invalid chain id'],
    [transfer(ann, 1, { data: Buffer.alloc(131_072), gasLimit: 5_000_000n }), 'refused', 'oversized data'],
    [createTransaction(transfer(ann, 1), { v: 0n, r: 0n, s: 1n }), 'invalid', 'invalid sender'],
    [{ raw: Buffer.of(2, 0xc1) }, 'invalid', 'RLP'],
    [{ raw: Buffer.of(3, 0xc1) }, 'invalid', 'RLP'],
    [{ raw: Buffer.alloc(0) }, 'invalid', 'empty'],
  ]
  const verdicts = await pool.addRemote(cases.map(([{ raw }]) => raw))
  expect(verdicts.map(({ kind, reason }) => [kind, reason.message])).toEqual(
    cases.map(([, kind, words]) => [kind, expect.stringContaining(words)]),
  )
  expect(pool.counts()).toEqual({ pending: 1, queued: 0 })
})

test('a type is refused before its fork', async () => {
  const { offer, accounts } = await poolOn({ engine: 'clique', fork: 'istanbul' })
  const [ann] = accounts
  expect(await offer(transfer(ann, 0), transfer(ann, 0, { type: TxType.legacy }))).toEqual([
    'TYPE_NOT_SUPPORTED',
    'accepted',
  ])
})

test('a blob transaction is refused under Clique, whatever the fork', async () => {
  const { offer, accounts } = await poolOn({ engine: 'clique', fork: 'prague' })
  const point = Buffer.alloc(48)
  const sidecar = { version: 0, blobs: [Buffer.alloc(BYTES_PER_BLOB)], commitments: [point], proofs: [point] }
  expect(await offer(blobTransfer(accounts[0], 0, sidecar))).toEqual(['TYPE_NOT_SUPPORTED'])
})

test('a replacement must raise both fees by a tenth', async () => {
  const { pool, offer, accounts, announced } = await poolOn()
  const [ann] = accounts
  const priced = (tip, cap) => transfer(ann, 0, { maxPriorityFeePerGas: tip * GWEI, maxFeePerGas: cap * GWEI })
  const [first, last] = [priced(100n, 200n), priced(110n, 220n)]
  expect(await offer(first)).toEqual(['accepted'])
  expect(await offer(priced(109n, 900n), priced(200n, 219n), last)).toEqual([
    'REPLACEMENT_UNDERPRICED',
    'REPLACEMENT_UNDERPRICED',
    'accepted',
  ])
  expect([pool.has(first.hash), pool.has(last.hash)]).toEqual([false, true])
  expect(announced.map(({ hash }) => hash)).toEqual([first.hash, last.hash])
})

test('a signature is recovered once, however many peers send it at once', async () => {
  const { offer, accounts, jobsRun } = await poolOn()
  const tx = transfer(accounts[0], 0)
  const verdicts = await Promise.all([offer(tx, tx), offer(tx)])
  expect([...verdicts.flat(), ...(await offer(tx))]).toEqual(['accepted', ...Array(3).fill('ALREADY_KNOWN')])
  expect(jobsRun.flatMap(({ input }) => input)).toEqual([tx.raw])
})

test('a long run of nonces is checked in shares and arrives in order', async () => {
  const { pool, offer, accounts, jobsRun } = await poolOn({}, { limits: { accountQueue: 0 } })
  await offer(...Array.from({ length: 600 }, (_, nonce) => transfer(accounts[0], nonce)))
  expect(pool.counts()).toEqual({ pending: 600, queued: 0 })
  expect(jobsRun.map(({ input }) => input.length)).toEqual([256, 256, 88])
})

test('the pool keeps its own copy of what a peer sent', async () => {
  const { pool, accounts } = await poolOn()
  const tx = transfer(accounts[0], 0)
  const message = Buffer.from(tx.raw)
  await pool.addRemote([message])
  message.fill(0)
  expect(pool.get(tx.hash).encoded).toEqual(tx.raw)
})

test('an account that is about to run code, or does, may have one transaction in flight', async () => {
  const { offer, accounts, mine } = await poolOn()
  const [ann, bob] = accounts
  const setCode = delegating(ann, 0, bob)
  expect(await offer(setCode, transfer(bob, 1), transfer(bob, 0), transfer(bob, 2))).toEqual([
    'accepted',
    'DELEGATED_GAP',
    'accepted',
    'DELEGATED_LIMIT',
  ])
  await mine([[ann, setCode]])
  expect(await offer(transfer(bob, 1), transfer(bob, 2), transfer(bob, 1, { tip: 2n * GWEI }))).toEqual([
    'accepted',
    'DELEGATED_LIMIT',
    'accepted',
  ])
})

test('an account with several transactions cannot be an authority, and one that is freed can send more', async () => {
  const { offer, accounts } = await poolOn()
  const [ann, bob, cat] = accounts
  await offer(transfer(bob, 0), transfer(bob, 1))
  expect(await offer(delegating(ann, 0, bob), delegating(ann, 0, cat))).toEqual(['AUTHORITY_RESERVED', 'accepted'])
  await offer(transfer(ann, 0, { tip: 2n * GWEI }))
  expect(await offer(transfer(cat, 0), transfer(cat, 1))).toEqual(['accepted', 'accepted'])
})

test('local accounts are exempt from the least tip, which applies to the rest when it is raised', async () => {
  const { pool, offer, accounts, noncesOf } = await poolOn()
  const [ann, bob] = accounts
  await pool.addLocal(transfer(ann, 0, { tip: 0n }).raw)
  await offer(transfer(bob, 0, { tip: 5n }), transfer(bob, 1, { tip: 4n }), transfer(bob, 2, { tip: 5n }))
  pool.setMinimumTip(5n)
  expect(noncesOf(ann)).toEqual({ pending: [0], queued: [] })
  expect(noncesOf(bob)).toEqual({ pending: [0], queued: [2] })

  const strict = await poolOn({}, { noLocals: true })
  await expect(strict.pool.addLocal(transfer(ann, 0, { tip: 0n }).raw)).rejects.toMatchObject({ code: 'TIP_TOO_LOW' })
})
