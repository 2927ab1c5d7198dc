import { MiB } from '../../src/runtime/units.ts'
import { median } from '../benchmark.ts'
import { blocksIn, inTurns } from '../clients.ts'
import { STANDARD, scatteredChain } from './chain.ts'
import { bothMs, follow, withNode } from './follower.ts'
import { compare, type Part } from './part.ts'
import { usageOf, usageSince } from './system.ts'

const BLOCKS = 10

/** The first blocks of a new process, with its database out of the file cache. */
export const cold: Part = async ({ keelson, geth, release }, report) => {
  const chain = await scatteredChain(STANDARD)
  const blocks = (await blocksIn(chain.tip)).slice(0, BLOCKS)
  const runs = await inTurns([keelson, ...geth, ...release], report, (client) =>
    withNode({ client, chain, isCold: true }, async (node) => {
      const start = usageOf(node.program)
      const ms = (await follow(node, blocks)).reduce((sum, times) => sum + bothMs(times), 0)
      const { readBytes } = usageSince(start, node.program)
      if (readBytes === 0)
        throw new Error(`${client.name} read nothing from a disk: is the temporary folder in memory?`)
      return { ms, readBytes, startBytes: start.readBytes }
    }),
  )
  compare(report, runs, `first ${BLOCKS} blocks`, 'ms', (own) => median(own.map(({ ms }) => ms)))
  compare(report, runs, 'read for them', 'MiB', (own) => median(own.map(({ readBytes }) => readBytes)) / MiB)
  compare(report, runs, 'read at the start', 'MiB', (own) => median(own.map(({ startBytes }) => startBytes)) / MiB)
}
