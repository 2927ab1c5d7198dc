// Data directories as earlier releases wrote them. KEELSON_WRITE_FORMAT names a built checkout, to archive its format.
import { expect, onTestFinished, test } from 'vitest'
import { ChainMeta, FORMAT_VERSION } from '../../src/chain/stored/meta.ts'
import { measureDatabase } from '../../src/chain/stored/verify.ts'
import { Accounts } from '../../src/plugins/accounts/service.ts'
import { fromHex, toQuantity } from '../../src/primitives/bytes.ts'
import { openLmdb } from '../../src/store/lmdb.ts'
import { Simulation } from '../../src/testing/test-node.ts'
import { keelson, LOOPBACK_FLAGS } from '../support/node.ts'
import { verified } from '../support/sync.ts'
import { chainFolderIn, contentsOf, loadBuild, unpack } from './formats/archives.ts'
import { writeArchive } from './formats/write.ts'
import { writeKinds } from './formats/write-kinds.ts'

const FORMATS = Array.from({ length: FORMAT_VERSION }, (_, index) => index + 1)
/** How long each archive's chain is, and which parts of today's storage it leaves empty. */
const CONTENTS = {
  1: { blocks: 1034, unused: ['allocation', 'journal', 'missingCode'] },
  2: { blocks: 1434, unused: ['missingCode'] },
}
const WRITER = process.env.KEELSON_WRITE_FORMAT

if (WRITER) {
  test("a signer's archive is written", async () => writeArchive(await loadBuild(WRITER)))
  test('the archive of every kind is written, for a migration', async () => writeKinds(await loadBuild(WRITER)))
}

test.each(FORMATS)('a directory of format %i opens whole, and goes on', async (format) => {
  const { folder: datadir, answers, nodeId, signerKey } = unpack(format)
  const simulation = new Simulation({})
  onTestFinished(() => simulation.stop())
  const node = await simulation.addNode({ datadir, threads: false, settings: { 'serve.nodedata': true } })
  const call = (method, ...params) => node.request({ method, params })
  const head = node.chain.head()
  expect(verified(node.chain)).toMatchObject({ blocks: CONTENTS[format].blocks, transactions: 25 })
  const unused = (await node.parts.jobs.run(measureDatabase)).filter(({ entries }) => entries === 0)
  expect(unused.map(({ name }) => name).sort()).toEqual(CONTENTS[format].unused)
  expect(node.parts.network.id).toBe(nodeId)
  for (const { question, answer } of answers) expect({ answer: await call(...question) }).toMatchObject({ answer })

  // The undo record, then the record of seals, and then the journal's transaction in a new block.
  await call('debug_setHead', toQuantity(head.number - 1))
  node.parts.services.get(Accounts).unlock(fromHex(signerKey))
  await call('miner_start')
  await simulation.clock.until(() => node.chain.head().number > head.number)
  expect(node.chain.head().parentHash).toEqual(head.hash)
  expect(node.chain.block(head.number + 1).transactions).toMatchObject([{ nonce: 1n }])
})

test('a directory of a newer format is refused, and not a byte of it changes', async () => {
  const { folder: datadir } = unpack(FORMAT_VERSION)
  const database = openLmdb(chainFolderIn(datadir))
  const meta = new ChainMeta(database)
  database.write(() => meta.set('format', FORMAT_VERSION + 1))
  await database.close()
  const before = contentsOf(datadir)
  const refusal = `Fatal: the data directory has format ${FORMAT_VERSION + 1}, and this release reads up to ${FORMAT_VERSION}: upgrade Keelson\n`
  expect(await keelson('--datadir', datadir, ...LOOPBACK_FLAGS)).toMatchObject({ code: 1, stderr: refusal })
  expect(contentsOf(datadir)).toEqual(before)
})
