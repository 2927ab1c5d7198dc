import type { Hex } from '../../src/primitives/bytes.ts'
import { GiB, KiB, MiB } from '../../src/runtime/units.ts'
import type { Client } from '../clients.ts'
import { chooseHead } from '../engine.ts'
import { onCopyOfGrownState } from '../kept-data.ts'
import { type ScatteredChain, STANDARD, scatteredChain } from './chain.ts'
import { compare, eachOf, type Part } from './part.ts'
import { becomesQuiet, bytesIn } from './system.ts'

interface Listing {
  readonly command: readonly string[]
  /** Matches each row that is state, and captures its size and the unit. */
  readonly stateRows: RegExp
  readonly leastRows: number
}

/** The tables of formats 1 and 2. */
const KEELSON_LISTING: Listing = {
  command: ['db', 'stats'],
  stateRows: /^(?:accounts|slots|accountNodes|storageNodes|storage|owners|codes) +\d+ +([\d.]+) (\w+)$/gm,
  leastRows: 4,
}
/** It adds up keys and values, as they are before the store compresses them. */
const GETH_LISTING: Listing = {
  command: ['db', 'inspect'],
  stateRows: /\| +(?:Contract codes|Path trie \w+ nodes|\w+ snapshot) +\| +([\d.]+) (\w+) /g,
  leastRows: 5,
}
/** Once the blocks are final, these hold little but the state. */
const GETH_TABLE_FILE = /\.sst$/
const UNITS: Record<string, number> = { B: 1, KiB, MiB, GiB }

async function stateBytes(client: Client, datadir: string, listing: Listing): Promise<number> {
  const output = await client.run(datadir, ...listing.command).succeeded()
  const rows = [...output.matchAll(listing.stateRows)]
  if (rows.length < listing.leastRows) throw new Error(`${client.name} lists too few tables of state:\n${output}`)
  return rows.reduce((sum, [, size, unit = '']) => sum + Number(size) * (UNITS[unit] ?? Number.NaN), 0)
}

/**
 * Finalizes the head, and lets the next start put final blocks where they are kept for good. Until geth 1.17.5 has done
 * that, its `db inspect` fails.
 */
async function finalize(client: Client, { genesis }: ScatteredChain, datadir: string): Promise<void> {
  for (let starts = 0; starts < 2; starts++) {
    const node = await client.start({ genesis, datadir })
    const head = (await node.head()) as Hex
    await chooseHead(node, head, head)
    await becomesQuiet(node.program)
    await node.stop()
  }
}

/** The room that the grown state takes, compacted. */
export const disk: Part = async ({ keelson, geth, release }, report) => {
  const chain = await scatteredChain(STANDARD)
  const sizes = await eachOf([keelson, ...geth, ...release], (client) =>
    onCopyOfGrownState(chain, client, async (datadir) => {
      await finalize(client, chain, datadir)
      await client.run(datadir, 'db', 'compact').succeeded()
      const isGeth = geth.includes(client)
      const listed = await stateBytes(client, datadir, isGeth ? GETH_LISTING : KEELSON_LISTING)
      return { listed, stored: isGeth ? bytesIn(datadir, GETH_TABLE_FILE) : listed, whole: bytesIn(datadir) }
    }),
  )
  const entries = 2 * STANDARD.accounts
  compare(report, sizes, 'an entry of state, on disk', 'bytes', ({ stored }) => stored / entries)
  compare(report, sizes, 'an entry of state, as listed', 'bytes', ({ listed }) => listed / entries)
  compare(report, sizes, 'whole directory', 'MiB', ({ whole }) => whole / MiB)
}
