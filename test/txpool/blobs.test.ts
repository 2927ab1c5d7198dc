// Every test that needs the KZG library is here, because it takes seconds to load.
import { expect, onTestFinished, test } from 'vitest'
import { toHex } from '../../src/primitives/bytes.ts'
import { ChainMaker } from '../../src/testing/chain-maker.ts'
import { SimulatedClock } from '../../src/testing/simulated-clock.ts'
import { startTestNode } from '../../src/testing/test-node.ts'
import { decodeNetworkForm, summarize } from '../../src/txpool/network-form.ts'
import { consensusClient } from '../support/engine.ts'
import { blobTransfer, GWEI, sidecarOf, transfer } from '../support/transactions.ts'
import { poolOn } from './setup.ts'

const PRAGUE = { fork: 'prague' }

test('before Osaka both sidecars are taken, served as they came, and give the proofs that blocks need', async () => {
  const { pool, offer, accounts, announced } = await poolOn(PRAGUE)
  const [old, recent] = [blobTransfer(accounts[0], 0, sidecarOf(0, 2)), blobTransfer(accounts[1], 0, sidecarOf(1))]
  expect(await offer(old, recent)).toEqual(['accepted', 'accepted'])
  for (const [index, { hash, encoded }] of [old, recent].entries()) {
    expect(announced[index]).toMatchObject({ hash, type: 3, size: encoded.length })
    expect(summarize(encoded)).toEqual({ hash, type: 3, size: encoded.length, hasSidecar: true })
    expect(pool.get(hash).encoded.equals(encoded)).toBe(true)
  }
  expect(pool.blob(recent.blobHashes[0], 0).proofs).toEqual(sidecarOf(0).proofs)
  expect(pool.blob(recent.blobHashes[0], 1).proofs).toEqual(sidecarOf(1).proofs)
  expect(pool.blob(old.blobHashes[0], 1)).toBeUndefined()
})

test("a missing or wrong sidecar is the sender's fault, and does not shut out the right one", async () => {
  const { pool, accounts } = await poolOn(PRAGUE)
  const good = blobTransfer(accounts[0], 0, sidecarOf(0))
  const altered = (version, changes) =>
    blobTransfer(accounts[0], 0, { ...sidecarOf(version), ...changes }, { blobHashes: good.blobHashes }).encoded
  const wrong = [
    good.raw,
    altered(0, sidecarOf(0, 2)),
    altered(0, { proofs: [] }),
    altered(0, { proofs: sidecarOf(0, 2).proofs }),
    altered(0, { proofs: [Buffer.alloc(48, 1)] }),
    altered(0, { blobs: sidecarOf(0, 2).blobs }),
    altered(1, { proofs: sidecarOf(1).proofs.toReversed() }),
  ]
  const verdicts = await pool.addRemote([...wrong, good.encoded])
  expect(verdicts.map(({ kind }) => kind)).toEqual([...wrong.map(() => 'invalid'), 'accepted'])
})

test('proofs are not checked for a sender who cannot pay', async () => {
  const { offer, jobsRun } = await poolOn()
  const pauper = { key: Buffer.alloc(32, 5) }
  expect(await offer(blobTransfer(pauper, 0, sidecarOf(1)))).toEqual(['INSUFFICIENT_FUNDS'])
  expect(jobsRun.map(({ name }) => name)).toEqual(['recoverSigners'])
})

test('an account sends one kind at a time, and must double every fee to replace blobs', async () => {
  const { offer, accounts } = await poolOn(PRAGUE)
  const [ann, bob] = accounts
  const priced = (tip, maxFeePerBlobGas) => blobTransfer(ann, 0, sidecarOf(0), { tip, maxFeePerBlobGas })
  await offer(priced(GWEI, 10n), transfer(bob, 0))
  expect(await offer(transfer(ann, 0, { tip: 9n * GWEI }), blobTransfer(bob, 1, sidecarOf(0)))).toEqual(
    Array(2).fill('ADDRESS_RESERVED'),
  )
  expect(await offer(priced(2n * GWEI, 19n), priced(2n * GWEI - 1n, 20n), priced(2n * GWEI, 20n))).toEqual([
    'REPLACEMENT_UNDERPRICED',
    'REPLACEMENT_UNDERPRICED',
    'accepted',
  ])
})

test('an evicted blob transaction is no longer offered to peers, in any form', async () => {
  const { pool, offer, accounts } = await poolOn(PRAGUE, { limits: { blobBytes: 200_000 } })
  const cheap = blobTransfer(accounts[0], 0, sidecarOf(0))
  const dear = blobTransfer(accounts[1], 0, sidecarOf(0, 2), { tip: 2n * GWEI })
  expect(await offer(cheap, dear)).toEqual(['accepted', 'accepted'])
  expect([pool.get(cheap.hash), pool.blob(cheap.blobHashes[0], 0)]).toEqual([undefined, undefined])
  expect(pool.pending().map(({ hash, size }) => [hash, size])).toEqual([[dear.hash, dear.encoded.length]])
})

test('a reorg returns a blob transaction with its sidecar, and never without', async () => {
  const { pool, offer, accounts, mine, maker } = await poolOn(PRAGUE)
  const [seen, unseen] = [0, 1].map((index) => blobTransfer(accounts[index], 0, sidecarOf(0)))
  const genesis = maker.head
  await offer(seen)
  await mine([seen, unseen].map((tx, index) => [accounts[index], tx]))
  expect(pool.pending()).toEqual([])
  await mine([], { parent: genesis })
  expect(pool.pending().map(({ hash, size }) => [hash, size])).toEqual([[seen.hash, seen.encoded.length]])
})

test("at Osaka, peers' old sidecars go and local ones are converted", async () => {
  const timestamp = 1000n
  const { pool, offer, accounts, mine } = await poolOn({ timestamp, config: { forkTimes: { osaka: timestamp + 1n } } })
  const [local, remote] = [0, 1].map((index) => blobTransfer(accounts[index], 0, sidecarOf(0)))
  await pool.addLocal(local.encoded)
  expect(await offer(remote)).toEqual(['accepted'])
  await mine()
  await expect.poll(() => pool.has(local.hash), { timeout: 100_000 }).toBe(true)
  const served = pool.get(local.hash)
  expect(decodeNetworkForm(served.encoded).sidecar.proofs).toEqual(sidecarOf(1).proofs)
  expect([served.size, pool.has(remote.hash)]).toEqual([served.encoded.length, false])
  expect(await pool.addRemote([remote.encoded])).toMatchObject([{ kind: 'refused', reason: { code: 'OLD_SIDECAR' } }])
})

test.each([
  ['cancun', 0, 6],
  ['osaka', 1, 7],
])('on %s the Engine API builds with as many blobs as fit, and serves them', async (fork, version, fitting) => {
  const maker = new ChainMaker({ engine: 'beacon', fork })
  const node = await startTestNode({ genesis: maker.genesis, clock: new SimulatedClock() })
  onTestFinished(() => node.stop())
  const call = (method, ...params) => node.request({ method, params })
  const sidecar = sidecarOf(version)
  const sent = maker.accounts.slice(0, 7).map((account) => blobTransfer(account, 0, sidecar))
  for (const { encoded } of sent) await call('eth_sendRawTransaction', toHex(encoded))

  const [blob, proofs] = [toHex(sidecar.blobs[0]), sidecar.proofs.map(toHex)]
  const asked = [toHex(sent[0].blobHashes[0]), `0x01${'00'.repeat(31)}`]
  if (version === 0) expect(await call('engine_getBlobsV1', asked)).toEqual([{ blob, proof: proofs[0] }, null])
  else {
    await expect(call('engine_getBlobsV1', asked)).rejects.toMatchObject({ code: -38005 })
    expect(await call('engine_getBlobsV2', asked.slice(0, 1))).toEqual([{ blob, proofs }])
    expect(await call('engine_getBlobsV3', asked)).toEqual([{ blob, proofs }, null])
  }
  expect(await call('engine_getBlobsV2', asked)).toBeNull()

  const client = consensusClient(call)
  const built = await client.build(fork, toHex(maker.head.hash), maker.head.timestamp + 1n)
  const repeated = (items) => Array(fitting).fill(items).flat()
  expect(built.blobsBundle).toEqual({
    blobs: repeated([blob]),
    commitments: repeated(sidecar.commitments.map(toHex)),
    proofs: repeated(proofs),
  })
  expect(await client.adopt(built, repeated(sent[0].blobHashes))).toEqual(['VALID', 'VALID'])
})
