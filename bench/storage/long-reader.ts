import { setTimeout as pause } from 'node:timers/promises'
import type { RunningNode } from '../../interop/support/running-node.ts'
import { dataPaths } from '../../src/node/datadir.ts'
import { type Bytes, toQuantity } from '../../src/primitives/bytes.ts'
import { messageOf } from '../../src/runtime/errors.ts'
import { KiB, SECOND_MS } from '../../src/runtime/units.ts'
import { blocksIn } from '../clients.ts'
import { scatteredChain, TENTH, WARM_UP_BLOCKS } from './chain.ts'
import { feed, follow, withNode } from './follower.ts'
import { compare, eachOf, type Part, stretch } from './part.ts'
import { bytesIn } from './system.ts'

const BLOCKS = (TENTH.tipBlocks - WARM_UP_BLOCKS) / 2
const NO_LIMITS = ['--rpc.gascap', '0', '--rpc.evmtimeout', '0']
/** Keeps reading, at a pace that fills no memory: for ever, BALANCE(GAS) and KECCAK256 of a megabyte. */
const ENDLESS_CALL = { data: '0x5b5a3150621000005f20505f56', gas: toQuantity(2 ** 50) }
/** Time for a thread to take the call up, and for a flush after the last block: a node in a call is never quiet. */
const GRACE_MS = 3 * SECOND_MS

async function growthPerBlock(node: RunningNode, blocks: readonly Bytes[]): Promise<number> {
  const folder = dataPaths(node.datadir).chain
  const before = bytesIn(folder)
  await feed(node, blocks)
  await pause(GRACE_MS)
  return (bytesIn(folder) - before) / blocks.length
}

/** How fast the chain's files grow, first with no reader and then while one call keeps a read open. */
export const longReader: Part = async ({ keelson, release }, report) => {
  const chain = await scatteredChain(TENTH)
  const tip = await blocksIn(chain.tip)
  const [warmUp, count] = [stretch(WARM_UP_BLOCKS), stretch(BLOCKS)]
  const growth = await eachOf([keelson, ...release], (client) =>
    withNode({ client, chain, flags: NO_LIMITS }, async (node) => {
      await follow(node, tip.slice(0, warmUp))
      const free = await growthPerBlock(node, tip.slice(warmUp, warmUp + count))
      let ending: string | undefined
      void node.rpc('eth_call', ENDLESS_CALL, 'latest').then(
        () => (ending = 'it returned'),
        (error) => (ending = messageOf(error)),
      )
      await pause(GRACE_MS)
      const held = await growthPerBlock(node, tip.slice(warmUp + count, warmUp + 2 * count))
      if (ending) throw new Error(`the call to ${client.name} ended before the blocks did: ${ending}`)
      return { free, held }
    }),
  )
  compare(report, growth, 'growth a block, no reader', 'KiB', ({ free }) => free / KiB)
  compare(report, growth, 'growth a block, in a long call', 'KiB', ({ held }) => held / KiB)
}
