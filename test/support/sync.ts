import { openChain } from '../../src/chain/open.ts'
import { RecentWriter } from '../../src/chain/recent/recent-writer.ts'
import { verifyDatabase } from '../../src/chain/stored/verify.ts'
import { createEngine } from '../../src/consensus/create.ts'
import { readList } from '../../src/primitives/rlp-decode.ts'
import { encodeRlp } from '../../src/primitives/rlp-encode.ts'
import { SnapCode } from '../../src/protocols/snap/types.ts'
import { systemClock } from '../../src/runtime/clock.ts'
import { MiB } from '../../src/runtime/units.ts'
import { createMemoryDatabase } from '../../src/store/memory.ts'
import { simulatedEnvironment } from '../../src/testing/index.ts'

/** The reader of a chain in memory that has executed these blocks. Any number of servers can share it. */
export async function executedChain(genesis, blocks) {
  const { reader, writer } = await openChain({ genesis, fakePow: true, indexNodes: true }, simulatedEnvironment())
  const { refusal } = await writer.importBlocks(blocks.map(({ raw }) => raw))
  if (refusal) throw new Error(refusal.message)
  return reader
}

/** Flushes the whole journal of a chain that runs in this thread, so that its tables hold all of it. */
export const settle = ({ store, recent }) => new RecentWriter(store, recent, 64 * MiB).settle()

export function copyOfDatabase(database) {
  const copy = createMemoryDatabase()
  copy.write(() => {
    for (const [name, table] of database.tables)
      for (const { key, value } of table.range()) copy.table(name).put(key, value)
  })
  return copy
}

/** A reader that is whichever one `current` gives, for a peer whose chain grows or reorganises. */
export const changingReader = (current) =>
  new Proxy(
    {},
    {
      get: (_, name) =>
        typeof current()[name] === 'function' ? (...args) => current()[name](...args) : current()[name],
    },
  )

/** What `keelson db verify` counts. It throws at a fault. */
export const verified = (chain) =>
  verifyDatabase.run(undefined, { chain, engine: createEngine(chain.config, { clock: systemClock, fakePow: true }) })

export const logged = ({ lines }, message) =>
  lines.filter((line) => line.message === message).map(({ fields }) => fields)

/** What a peer says to a snap request for a state that it lacks. */
export const emptySnapReply = ({ code, payload }) =>
  encodeRlp([readList(payload).uint64(), [], ...(code <= SnapCode.getStorageRanges ? [[]] : [])])

export const flipBit = (bytes, at) => Buffer.from(bytes).fill(bytes[at] ^ 1, at, at + 1)

export const boasting = { totalDifficulty: () => 10n ** 20n }

/** Deploys a contract with its own code, and slots 1 to `slots` set. */
export function deployFilled(block, slots, random) {
  const count = slots.toString(16).padStart(4, '0')
  const fill = `61${count}5b808055600190038060035750`
  const code = `7f${random.bytes(31).toString('hex').padStart(64, '0')}60005260206000f3`
  block.send({ data: Buffer.from(fill + code, 'hex'), gasLimit: BigInt(200_000 + 23_000 * slots) })
}
