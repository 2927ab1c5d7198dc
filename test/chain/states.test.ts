import { expect, onTestFinished, test } from 'vitest'
import { openChain } from '../../src/chain/open.ts'
import { SECTION_BLOCKS } from '../../src/chain/stored/log-index.ts'
import { decodeAccount } from '../../src/primitives/account.ts'
import { fromBigInt, fromHex, keyOf } from '../../src/primitives/bytes.ts'
import { keccak256 } from '../../src/primitives/keccak.ts'
import { pick, randomInt, seededRandom } from '../../src/runtime/random.ts'
import { SCRIBE } from '../../src/testing/block-filler.ts'
import { ChainMaker } from '../../src/testing/chain-maker.ts'
import { simulatedEnvironment } from '../../src/testing/environment.ts'
import { lookUp } from '../../src/trie/lookup.ts'
import { temporaryFolder } from '../support/temporary.ts'

const word = (value) => fromBigInt(BigInt(value), 32)
const SLOTS = Array.from({ length: 64 }, (_, i) => word(i))

async function open(maker, options = {}) {
  const chain = await openChain({ genesis: maker.genesis, threads: false, ...options }, simulatedEnvironment())
  onTestFinished(() => chain.close())
  return chain
}

function snapshot(state, addresses) {
  const accounts = addresses
    .map((address) => state.account(address))
    .map((account) => account && `${account.nonce} ${account.balance} ${keyOf(account.storageRoot)}`)
  return [
    ...accounts,
    ...addresses.slice(0, 2).flatMap((address) => SLOTS.map((slot) => keyOf(state.storage(address, slot)))),
  ].join()
}

// Holds storage, and destroys itself when called.
const DOOMED = {
  ...SCRIBE,
  address: Buffer.alloc(20, 0xdd),
  code: fromHex('0x33ff'),
  storage: SLOTS.slice(0, 20).map((slot) => ({ slot, value: word(9) })),
}

test.each([1, 2, 3, 4])(
  'every state reads as it did when it was the head, through random reorgs (seed %i)',
  async (seed) => {
    const random = seededRandom(seed)
    const maker = new ChainMaker({ seed, fork: 'london', alloc: [DOOMED] })
    // A tiny cache makes even the newest layers go to the tables.
    const { reader, writer } = await open(maker, seed % 2 ? { path: temporaryFolder() } : { cacheBytes: 20_000 })
    const addresses = [SCRIBE.address, DOOMED.address, ...maker.accounts.map(({ address }) => address)]
    const known = [{ header: maker.head, expected: snapshot(maker.reader.state(0), addresses) }]

    for (let round = 0; round < 10; round++) {
      const fill = (block) => random.float() < 0.2 && block.send({ to: DOOMED.address })
      let parent = pick(random, known.slice(-12)).header
      const blocks = Array.from({ length: 1 + randomInt(random, 7) }, () => {
        const [block] = maker.extend(1, { parent, transactions: 4, fill })
        parent = block.header
        known.push({ header: parent, expected: snapshot(maker.reader.state(parent.hash), addresses) })
        return block.raw
      })
      expect((await writer.importBlocks(blocks)).refusal).toBeUndefined()
      if (random.float() < 0.3) expect(await writer.setHead({ head: pick(random, known).header.hash })).toBeUndefined()

      for (const { header, expected } of [...known.slice(-3), pick(random, known), pick(random, known)]) {
        expect(snapshot(reader.state(header.hash), addresses)).toBe(expected)
        const { account, proof, slots } = reader.prove(header.hash, SCRIBE.address, [SLOTS[round]])
        const proven = (nodes, root, key) =>
          lookUp({ get: (_, hash) => nodes.find((node) => keccak256(node).equals(hash)) }, root, keyOf(keccak256(key)))
            .value
        expect(decodeAccount(proven(proof, header.stateRoot, SCRIBE.address))).toEqual(account)
        expect(proven(slots[0].proof, account.storageRoot, SLOTS[round])?.[0] ?? 0).toBe(slots[0].value[31])
      }
    }
  },
)

test("a destroyed account's slots are in the block's changes, by hash", async () => {
  const maker = new ChainMaker({ fork: 'london', alloc: [DOOMED] })
  maker.extend(1, { fill: (block) => block.send({ to: DOOMED.address }) })
  const change = maker.reader.changes(1).find(({ address }) => address.equals(DOOMED.address))
  expect(change.after).toBeUndefined()
  expect(change.slots.map(({ slotHash }) => keyOf(slotHash)).sort()).toEqual(
    DOOMED.storage.map(({ slot }) => keyOf(keccak256(slot))).sort(),
  )
})

test('the log index finds the blocks that a scan would, across a section and a reorg of its end', async () => {
  const maker = new ChainMaker({ engine: 'beacon', fork: 'paris' })
  const logAt = (wanted) => (block) =>
    wanted.includes(block.draft.fields.number) &&
    block.send({ to: SCRIBE.address, data: word(block.draft.fields.number % 2) })
  const edge = SECTION_BLOCKS
  const main = maker.extend(edge + 5, { fill: logAt([1, 8, 500, edge - 1, edge, edge + 3]) })
  const find = (first, terms) => [...maker.reader.blocksWithLogs(first, edge + 100, terms)]
  expect(find(0, [[SCRIBE.address]])).toEqual([1, 8, 500, edge - 1, edge, edge + 3])
  expect(find(2, [[SCRIBE.address], [word(1)]])).toEqual([edge - 1, edge + 3])
  expect(find(9, [[], [word(0), word(5)]])).toEqual([500, edge])
  expect(find(0, [[word(5)]])).toEqual([])
  expect(find(edge - 2, [])).toHaveLength(8)

  maker.extend(10, { parent: main[edge - 5].header, fill: logAt([edge - 2]) })
  expect(find(0, [[SCRIBE.address]])).toEqual([1, 8, 500, edge - 2])
})
