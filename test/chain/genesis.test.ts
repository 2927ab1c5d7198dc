import { describe, expect, onTestFinished, test } from 'vitest'
import { openChain } from '../../src/chain/open.ts'
import { openChainStore } from '../../src/chain/stored/chain-store.ts'
import { readGenesis, writingGenesis } from '../../src/chain/stored/genesis.ts'
import { KEY_REGISTRY } from '../../src/klaytn/index.ts'
import { bodyOfBlock } from '../../src/primitives/block.ts'
import { EMPTY_BYTES, fromBigInt, ZERO_HASH } from '../../src/primitives/bytes.ts'
import { toExactJson } from '../../src/primitives/exact-json.ts'
import { genesisToJson } from '../../src/primitives/genesis-json.ts'
import { encodeSlimReceipts } from '../../src/primitives/receipt.ts'
import { createMemoryState } from '../../src/state/memory-state.ts'
import { openLmdb } from '../../src/store/lmdb.ts'
import { ChainMaker } from '../../src/testing/chain-maker.ts'
import { simulatedEnvironment } from '../../src/testing/environment.ts'
import { keelson, LOOPBACK_FLAGS, spawnKeelson } from '../support/node.ts'
import { temporaryFile } from '../support/saved-forms.ts'
import { temporaryFolder } from '../support/temporary.ts'

const word = (value) => fromBigInt(BigInt(value), 32)
const slots = (count) => Array.from({ length: count }, (_, i) => ({ slot: word(i), value: word(i + 1) }))
const account = (id, fields = {}) => ({
  address: fromBigInt(BigInt(id) + 1000n, 20),
  balance: BigInt(id),
  nonce: 0n,
  code: EMPTY_BYTES,
  storage: [],
  ...fields,
})
const accounts = (count) => Array.from({ length: count }, (_, id) => account(id))
const contract = (id, count) => account(id, { code: word(id), storage: slots(count) })
const byAddress = (items) => items.toSorted((a, b) => a.address.compare(b.address))

const small = new ChainMaker().genesis
const genesisOf = (alloc) => ({ ...small, alloc })

async function open(options) {
  const chain = await openChain({ threads: false, ...options }, simulatedEnvironment())
  onTestFinished(chain.close)
  return chain
}

/** What is in the state tables, row for row, is what executing would have left. */
function expectState({ store, genesis }, alloc) {
  const { diff } = createMemoryState(alloc)
  const expected = openChainStore(openLmdb(temporaryFolder()))
  onTestFinished(() => expected.database.close())
  expected.write(() => expected.state.write(diff))
  expect(genesis.stateRoot).toEqual(expected.state.storedRoot())
  expect(store.state.counts()).toEqual(expected.state.counts())
  const wrong = []
  diff.leaves.visit((owner, key, leaf) => store.state.leaf(owner, key)?.equals(leaf) || wrong.push(key))
  diff.nodes.visit((owner, path, node) => store.state.node(owner, path)?.equals(node) || wrong.push(path))
  for (const [hash, code] of diff.codes) if (!store.state.code(Buffer.from(hash, 'hex'))?.equals(code)) wrong.push(hash)
  expect(wrong).toEqual([])
}

test.each([
  ['no accounts', []],
  [
    'an empty account, and slots that are zero',
    [account(0), account(1, { storage: [{ slot: word(1), value: ZERO_HASH }] })],
  ],
  ['an address that comes twice', [contract(1, 5), account(2), contract(1, 2)]],
  ['exactly one batch', [...accounts(1023), contract(5000, 1024)]],
  [
    'many commits of accounts and of one contract',
    [...accounts(17_000), contract(20_000, 17_000), contract(20_001, 3)],
  ],
])('a genesis with %s is stored as execution would store it', async (_, alloc) => {
  expectState((await open({ genesis: genesisOf(alloc), path: temporaryFolder() })).reader, alloc)
})

test('the key registry gets a nonce, and keeps what the genesis gave it', async () => {
  const config = { ...small.config, forkBlocks: { ...small.config.forkBlocks, accountKey: 0 } }
  const registry = (fields) => account(0, { address: KEY_REGISTRY, ...fields })
  for (const given of [undefined, { balance: 5n, storage: slots(2) }, { nonce: 9n }]) {
    const { reader } = await open({ genesis: { ...small, config, alloc: given ? [registry(given)] : [] } })
    expectState(reader, [registry({ nonce: 1n, ...given })])
  }
})

describe("the genesis's record", () => {
  const maker = new ChainMaker({ alloc: [...accounts(200), contract(300, 11_000), contract(301, 1)] })
  const { alloc } = maker.genesis

  test('gives its changes, and the genesis again', async () => {
    const { reader } = await open({ genesis: maker.genesis })
    const text = (changes) =>
      byAddress(changes).map((change) =>
        toExactJson({ ...change, slots: change.slots.toSorted((a, b) => a.slot.compare(b.slot)) }),
      )
    expect(text(reader.changes(0))).toEqual(text(createMemoryState(alloc).changes()))
    expect((await open({ genesis: readGenesis(reader) })).reader.genesis.hash).toEqual(reader.genesis.hash)
  })

  test('answers for block 0 during a download without being loaded, and brings its state back after', async () => {
    const { reader, downloads } = await open({ genesis: maker.genesis, path: temporaryFolder(), indexNodes: true })
    const indexed = () => reader.store.database.table('nodeIndex').size().entries
    const indexedAtFirst = indexed()
    const [block] = maker.extend(1)
    const data = { body: bodyOfBlock(block.raw), receipts: encodeSlimReceipts([]) }
    await downloads.importHistory([{ header: block.header.raw, data }])
    reader.store.write(() => reader.store.state.clear())
    reader.changes = () => expect.unreachable('the whole record was read')
    const state = reader.state(0)
    for (const { address, balance } of alloc) expect(state.account(address)?.balance).toBe(balance)
    expect(state.account(account(999).address)).toBeUndefined()
    const { address } = account(300)
    for (let slot = 0; slot < 11_000; slot += 37) expect(state.storage(address, word(slot))).toEqual(word(slot + 1))
    expect(state.storage(address, word(11_000))).toEqual(ZERO_HASH)
    expect(state.storage(account(1).address, word(0))).toEqual(ZERO_HASH)
    expect(state.code(state.account(address).codeHash)).toEqual(word(300))

    await downloads.abandonState()
    expectState(reader, alloc)
    expect(indexed()).toBe(indexedAtFirst)
  })
})

test('half a genesis is no chain, and leaves nothing in the next one', async () => {
  const path = temporaryFolder()
  const store = openChainStore(openLmdb(path))
  writingGenesis(store, genesisOf([contract(1, 11_000)]), 0).next()
  expect(store.state.counts().rows).toBeGreaterThan(0)
  await store.database.close()

  // The first try is cut short too, once it has emptied a table.
  async function stopEarly(_, steps) {
    steps.next()
    throw new Error('stopped')
  }
  await expect(open({ path, genesis: small, runSteps: stopEarly })).rejects.toThrow('stopped')
  await expect(open({ path })).rejects.toMatchObject({ code: 'NO_CHAIN' })
  const { reader } = await open({ path, genesis: small })
  expectState(reader, small.alloc)
  expect(reader.changes(0)).toHaveLength(small.alloc.length)
})

describe('the command line', () => {
  const fileOf = (genesis) => temporaryFile(toExactJson(genesisToJson(genesis)))
  const large = () => fileOf(genesisOf(accounts(60_000)))

  test('init stops on SIGTERM, and the directory takes another genesis', async () => {
    const datadir = ['--datadir', temporaryFolder()]
    const init = spawnKeelson(['init', large(), ...datadir])
    await init.logged(/Reading the genesis file.*Writing the genesis/s)
    init.child.kill('SIGTERM')
    expect(await init.finished).toMatchObject({ code: 1, stderr: expect.stringContaining('interrupted by SIGTERM') })
    expect(await keelson('init', fileOf(small), ...datadir)).toMatchObject({ code: 0 })
  })

  test('a node stops on SIGTERM while it reads --override.genesis', async () => {
    const node = spawnKeelson(['--override.genesis', large(), '--datadir', temporaryFolder(), ...LOOPBACK_FLAGS])
    await node.logged(/Reading the genesis file/)
    node.child.kill('SIGTERM')
    expect(await node.finished).toMatchObject({ code: 0, stderr: expect.not.stringContaining('Starting') })
  })
})
