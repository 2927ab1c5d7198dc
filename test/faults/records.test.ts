// Records that a bad disk has changed or lost, in a database whose structure is sound.
import { describe, expect, test } from 'vitest'
import { openChain } from '../../src/chain/open.ts'
import { fromBigInt, fromHex, ZERO_HASH } from '../../src/primitives/bytes.ts'
import { encodeRlp } from '../../src/primitives/rlp-encode.ts'
import { answerSnap } from '../../src/protocols/snap/serve.ts'
import { SnapCode } from '../../src/protocols/snap/types.ts'
import { seededRandom } from '../../src/runtime/random.ts'
import { checksummed } from '../../src/store/checksummed.ts'
import { createMemoryDatabase } from '../../src/store/memory.ts'
import { SCRIBE } from '../../src/testing/block-filler.ts'
import { ChainMaker } from '../../src/testing/chain-maker.ts'
import { simulatedEnvironment } from '../../src/testing/environment.ts'
import { copyOfDatabase, flipBit, settle } from '../support/sync.ts'

const word = (value) => fromBigInt(BigInt(value), 32)
const raws = (blocks) => blocks.map(({ raw }) => raw)
const contract = (byte, code, slots) => ({
  ...SCRIBE,
  address: Buffer.alloc(20, byte),
  code: fromHex(code),
  storage: slots.map((slot) => ({ slot: word(slot), value: word(slot) })),
})
// SSTORE(1, SLOAD(2) + BLOCKHASH(1)), and SELFDESTRUCT(CALLER)
const recorder = contract(1, '0x60014060025401600155', [1, 2, 3])
const doomed = contract(2, '0x33ff', [1, 2])

const DAMAGE = {
  'a flipped bit': (table, key, value) => table.put(key, flipBit(value, value.length - 1)),
  garbage: (table, key, value) => table.put(key, seededRandom(key.toString('hex')).bytes(value.length)),
  loss: (table, key) => table.delete(key),
}

describe('with any one record damaged', async () => {
  const maker = new ChainMaker({ fork: 'london', signers: 2, accounts: 2, alloc: [recorder, doomed] })
  const stored = maker.extend(3, { transactions: 1 })
  const fill = (block) => [recorder, doomed].map(({ address }) => block.send({ to: address }))
  const next = maker.extend(1, { fill, transactions: 2 })
  const fork = maker.extend(3, { parent: stored[1].header, fill })
  const sound = createMemoryDatabase()
  const open = (database) => openChain({ database, defaultGenesis: async () => maker.genesis }, simulatedEnvironment())
  const { reader, writer } = await open(sound)
  await writer.importBlocks(raws(stored.slice(0, -1)))
  settle(reader)
  await (await open(sound)).writer.importBlocks(raws(stored.slice(-1)))

  /** How `use` ends, for each record in turn. */
  async function outcomes(damage, use) {
    const found = []
    for (const [name, table] of sound.tables) {
      for (const { key, value } of table.range()) {
        const copy = copyOfDatabase(sound)
        copy.write(() => value.length > 0 && damage(copy.table(name), key, value))
        const outcome = await open(copy)
          .then(use)
          .catch((error) => error.code ?? error.message)
        found.push({ name, key: key.toString('hex'), outcome })
      }
    }
    return found
  }

  test.each(Object.entries(DAMAGE))('by %s, good blocks are never called invalid', async (_, damage) => {
    const found = await outcomes(damage, async ({ writer, reader }) => {
      const refusal = (await writer.importBlocks(raws(next))).refusal ?? (await writer.importBlocks(raws(fork))).refusal
      return refusal?.kind ?? (reader.head().hash.equals(fork.at(-1).header.hash) ? 'imported' : 'on the wrong head')
    })
    const allowed = ['imported', 'DAMAGED', ...(damage === DAMAGE.loss ? ['unknown-parent', 'MISSING_ANCESTOR'] : [])]
    expect(found.filter(({ outcome }) => !allowed.includes(outcome))).toEqual([])
    const caught = found.filter(({ outcome }) => outcome === 'DAMAGED').map(({ name }) => name)
    expect(caught).toEqual(
      expect.arrayContaining(['accounts', 'storage', 'owners', 'codes', 'canonical', 'journal/pages', 'meta']),
    )
  })

  test('a peer that asks for state is not blamed', async () => {
    const payload = encodeRlp([1, stored.at(-1).header.stateRoot, ZERO_HASH, Buffer.alloc(32, 0xff), 100_000])
    const found = await outcomes(DAMAGE.garbage, async ({ jobs }) => {
      await jobs.run(answerSnap, { code: SnapCode.getAccountRange, payload })
      return 'answered'
    })
    expect(found.filter(({ outcome }) => outcome !== 'answered' && outcome !== 'DAMAGED')).toEqual([])
    expect(found).toContainEqual(expect.objectContaining({ name: 'accounts', outcome: 'DAMAGED' }))
  })

  test('a chain that has lost its format is not taken for an empty one', async () => {
    const copy = copyOfDatabase(sound)
    copy.write(() => copy.table('meta').delete(Buffer.from('format')))
    await expect(open(copy)).rejects.toThrow('it holds records, but not its format')
  })
})

test('a checksum covers the key and the value, even an empty one', () => {
  const database = createMemoryDatabase()
  const [raw, table] = [database.table('t'), checksummed(database, 't')]
  const [key, otherKey] = [Buffer.of(1), Buffer.of(2)]
  for (const value of [Buffer.alloc(0), Buffer.of(1, 2, 3)]) {
    database.write(() => table.put(key, value))
    expect(table.get(key)).toEqual(value)
    database.write(() => raw.put(otherKey, raw.get(key)))
    expect(() => table.get(otherKey)).toThrow('a record of "t" in memory fails its checksum')
    expect(() => [...table.range()]).toThrow('fails its checksum')
  }
})
