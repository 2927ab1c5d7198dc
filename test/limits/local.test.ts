import { truncateSync } from 'node:fs'
import { dirname } from 'node:path'
import { compressSync } from 'snappy'
import { describe, expect, test, vi } from 'vitest'
import { entry, littleEndian, makeEra, snappyFramed } from '../../fuzz/era1-maker.ts'
import { readBlockFile } from '../../src/chain/files/read.ts'
import { unframeSnappy } from '../../src/chain/files/snappy-frames.ts'
import { readConfigFile } from '../../src/cli/config-file.ts'
import { readKdf } from '../../src/keystore/kdf.ts'
import { listAccounts } from '../../src/keystore/keystore.ts'
import { readPasswordFile } from '../../src/keystore/password.ts'
import { readPrivateKeyFile } from '../../src/keystore/secret-file.ts'
import { ProvenHeaders } from '../../src/light/proven-headers.ts'
import { Retriever } from '../../src/light/retriever.ts'
import { weigh } from '../../src/plugin/host/plain-data.ts'
import { PluginDatabase } from '../../src/plugin/host/store.ts'
import { fromBigInt } from '../../src/primitives/bytes.ts'
import { readGenesisFile } from '../../src/primitives/genesis-file.ts'
import { BLANK_HEADER, createHeader } from '../../src/primitives/header.ts'
import { JsonField } from '../../src/primitives/json-field.ts'
import { hashBodies } from '../../src/protocols/eth/body-roots.ts'
import { EVERY_LOG } from '../../src/rpc/eth/log-filter.ts'
import { runOnProvenState } from '../../src/rpc/light/calls.ts'
import { lightSource } from '../../src/rpc/light/source.ts'
import { KiB, MiB } from '../../src/runtime/units.ts'
import { createMemoryDatabase } from '../../src/store/memory.ts'
import { simulatedEnvironment } from '../../src/testing/index.ts'
import { BYTES_PER_BLOB } from '../../src/txpool/network-form.ts'
import { nodeForTest } from '../support/node.ts'
import { temporaryFile } from '../support/saved-forms.ts'
import { temporaryFolder } from '../support/temporary.ts'
import { blobTransfer, transfer } from '../support/transactions.ts'
import { poolOn } from '../txpool/setup.ts'
import { many, testEdges } from './edge.ts'

vi.mock('snappy', { spy: true })
const env = simulatedEnvironment()

describe('block files', async () => {
  const { era } = await makeEra([])
  const frames = await snappyFramed(Buffer.of(0xc0))
  const firstBlock = (contents) => readBlockFile(temporaryFile(contents)).next()

  test.each([
    ['an RLP block', (bytes) => Buffer.concat([Buffer.of(0xfb), fromBigInt(BigInt(bytes - 5), 4)])],
    ['an era1 entry', (bytes) => era([Buffer.concat([littleEndian(3, 2), littleEndian(bytes, 6)])])],
  ])('%s may claim 64 MiB', async (_, claiming) => {
    await expect(firstBlock(claiming(64 * MiB))).rejects.toMatchObject({ code: 'TRUNCATED_FILE' })
    await expect(firstBlock(claiming(64 * MiB + 1))).rejects.toMatchObject({ code: 'BAD_BLOCK_FILE' })
  })

  test('an era has 8,192 blocks', async () => {
    const tuple = [entry(3, frames), entry(4, frames), entry(6, Buffer.alloc(32))]
    await expect(firstBlock(era(many(8193, tuple)))).rejects.toThrow('more than the 8192 blocks')
  })

  test('a Snappy frame of over 64 KiB is refused before it is expanded', async () => {
    const { uncompressSync } = await import('snappy')
    const expansions = (bytes) => {
      const frame = Buffer.concat([Buffer.alloc(4), compressSync(Buffer.alloc(bytes))])
      const stream = Buffer.concat([frames.subarray(0, 10), Buffer.of(0), littleEndian(frame.length, 3), frame])
      uncompressSync.mockClear()
      expect(() => unframeSnappy(stream, MiB)).toThrow('damaged')
      return uncompressSync.mock.calls.length
    }
    expect([expansions(64 * KiB), expansions(64 * KiB + 1)]).toEqual([1, 0])
  })
})

describe('files of settings and keys', () => {
  const padded = (text, read) => (bytes) => read(temporaryFile(text.padEnd(bytes)))
  function listOne(path) {
    if (listAccounts(dirname(path)).length === 0) throw new Error('passed over')
  }
  const kdf = (name, params) => readKdf(new JsonField({ kdf: name, kdfparams: { salt: '', dklen: 32, ...params } }))
  testEdges([
    ['bytes of a config file', MiB, padded('', readConfigFile), 'is over'],
    ['bytes of a password file', 64 * KiB, padded('', readPasswordFile), 'is over'],
    ['bytes of a bare key', 4 * KiB, padded('1'.repeat(64), (path) => readPrivateKeyFile(path, 'key')), 'is over'],
    ['bytes of a key file', 64 * KiB, padded(`{"address":"${'1'.repeat(40)}"}`, listOne), 'passed over'],
    ["scrypt's r, at a gibibyte", 8, (r) => kdf('scrypt', { n: 2 ** 20, r, p: 1 }), 'more memory or time'],
    ["scrypt's p, at 2^25 steps", 16, (p) => kdf('scrypt', { n: 2 ** 18, r: 8, p }), 'more memory or time'],
    ['rounds of PBKDF2', 10_000_000, (c) => kdf('pbkdf2', { c, prf: 'hmac-sha256' }), 'must have a c'],
  ])

  test('a genesis file may have 256 MiB', () => {
    const path = temporaryFile('')
    truncateSync(path, 256 * MiB + 1)
    expect(() => readGenesisFile(path)).toThrow(`is over ${256 * MiB} bytes`)
  })
})

describe('the transaction pool', () => {
  /** Its proofs are taken on trust here. */
  const sidecar = (blobs) => {
    const points = many(blobs, Buffer.alloc(48))
    return { version: 0, blobs: many(blobs, Buffer.alloc(BYTES_PER_BLOB)), commitments: points, proofs: points }
  }
  const jobs = { run: async (job, input) => input.sidecar?.proofs ?? job.run(input) }

  test('a transaction may have 128 KiB and 6 blobs, and an account 16 with blobs', async () => {
    const { offer, accounts } = await poolOn({ fork: 'prague' }, { jobs })
    const [ann, bob, carol] = accounts
    const withData = (bytes) => transfer(ann, 0, { data: Buffer.alloc(bytes), gasLimit: 5_000_000n })
    const room = 128 * KiB - (withData(100 * KiB).raw.length - 100 * KiB)
    expect(await offer(withData(room + 1), withData(room))).toEqual(['OVERSIZED', 'accepted'])
    expect(await offer(...[7, 6].map((blobs) => blobTransfer(bob, 0, sidecar(blobs))))).toEqual([
      'BLOB_LIMIT',
      'accepted',
    ])
    const verdicts = await offer(...many(17).map((_, nonce) => blobTransfer(carol, nonce, sidecar(1))))
    expect(verdicts.slice(15)).toEqual(['accepted', 'ACCOUNT_LIMIT'])
  })

  test('64 MiB may wait to be checked', async () => {
    const { offer } = await poolOn()
    expect(await offer({ raw: Buffer.alloc(64 * MiB - 2 * KiB + 1, 2) })).toEqual(['BUSY'])
  })
})

describe('a light client', () => {
  function call(rounds, slots) {
    const accounts = [
      { address: Buffer.of(), slots: many(slots - 1).map((_, index) => ({ slot: Buffer.from(`${index}`) })) },
    ]
    let runs = 0
    const run = async () => (++runs < rounds ? { wants: { accounts: [], blockHashes: [] } } : { output: 1 })
    const light = { state: { read: async () => accounts } }
    return runOnProvenState({ light, jobs: { run }, clock: env.clock }, { timeoutMs: 1 })
  }
  function retrieve(count) {
    const retriever = Object.assign(new Retriever({}, env), { run: async () => {} })
    return Promise.all(many(count).map((_, key) => retriever.retrieve({ key })))
  }
  function walkBack(blocks) {
    const hash = Buffer.alloc(32)
    const chain = {
      oldestState: () => 10_000,
      header: (number) => (number === 10_000 ? { number, hash, parentHash: hash } : undefined),
    }
    const number = 10_000 - blocks
    return new ProvenHeaders(chain, { retrieve: async () => [{ number, hash }] }).find(number)
  }
  /** Every block matches by its bloom, and has these logs. */
  function search(count, logs = [], fetched = vi.fn()) {
    const header = createHeader({ ...BLANK_HEADER, logsBloom: Buffer.alloc(256, 1) })
    const block = { header, transactions: [header] }
    const chain = { header: () => header, isCanonical: () => true, blocksWithLogs: () => many(count, 1) }
    const blocks = { block: async () => block, receipts: fetched.mockResolvedValue([{ logs }]) }
    const light = { chain, blocks, headers: { oldestStored: 0, find: async () => header } }
    return lightSource({ light }).logs({ filter: EVERY_LOG, blocks: { first: 0, last: count }, maxLogs: 50_000 })
  }

  test('stops fetching logs once it has 64 MiB of them', async () => {
    const fetched = vi.fn()
    const log = { address: Buffer.alloc(20), topics: [], data: Buffer.alloc(MiB) }
    await expect(search(64, [log], fetched)).rejects.toThrow(`more than ${64 * MiB} bytes`)
    expect(fetched).toHaveBeenCalledTimes(32)
  })

  testEdges([
    ['blocks walked back by their hashes', 8192, walkBack, 'over 8192 blocks before'],
    ['blocks that may match a search', 4096, search, 'more than 4096 blocks'],
    ['rounds of a call', 128, (rounds) => call(rounds, 1), 'at most 128 rounds'],
    ['reads of a call', 25_000, (reads) => call(2, reads), '25000 reads'],
    ['reads that wait for peers', 4096, retrieve, 'too many reads'],
  ])
})

describe('plugins and threads', () => {
  const { data } = new PluginDatabase(createMemoryDatabase)
  testEdges([
    ['bytes of a store key', 511, (bytes) => data.set('k'.repeat(bytes), 1), '1 to 511 bytes'],
    ['levels of an event', 100, (levels) => weigh(many(levels).reduce((inner) => [inner], 0)), '100 levels'],
  ])

  test('4,096 jobs may wait for a thread', async () => {
    const node = await nodeForTest({ datadir: temporaryFolder(), threads: true })
    const outcomes = many(4200).map(() => node.parts.jobs.run(hashBodies, { parts: [] }).catch(({ code }) => code))
    await node.stop()
    // Each of up to four threads takes a job at once.
    expect((await Promise.all(outcomes)).indexOf('BUSY') - 4096).toBeOneOf([0, 1, 2, 3, 4])
  })
})
