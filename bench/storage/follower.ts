// Nodes that are fed the scattered chain's tip through the Engine API.
import type { NodeSpec } from '../../interop/support/lab.ts'
import type { RunningNode } from '../../interop/support/running-node.ts'
import { decodeBlock } from '../../src/primitives/block.ts'
import type { Bytes } from '../../src/primitives/bytes.ts'
import { chunksOf } from '../../src/runtime/chunks.ts'
import { blocksIn, type Client } from '../clients.ts'
import { type BlockTimes, sendBlock } from '../engine.ts'
import { onCopyOfGrownState } from '../kept-data.ts'
import { withCacheLimit } from './cache-limit.ts'
import { type ScatteredChain, WARM_UP_BLOCKS } from './chain.ts'
import { stretch } from './part.ts'
import { becomesQuiet, evict, type Usage, usageOf, usageSince } from './system.ts'

export interface Entrant extends Pick<NodeSpec, 'blocks' | 'flags'> {
  readonly client: Client
  readonly chain: ScatteredChain
  /** Starts with none of its files in the file cache. */
  readonly isCold?: boolean
  /** The most file cache that it may fill after its start. */
  readonly cacheBytes?: number | undefined
}

export interface Run {
  readonly times: readonly BlockTimes[]
  /** With the background work that the blocks caused. */
  readonly perBlock: Usage
}

/** Long enough that a flush has to keep up, and short enough that a drift in the machine's speed falls on all. */
const BLOCKS_PER_TURN = 100

export const bothMs = ({ payloadMs, choiceMs }: BlockTimes): number => payloadMs + choiceMs

/** Runs a node on a copy of the grown state. `work` starts once the node is quiet. */
export function withNode<T>(entrant: Entrant, work: (node: RunningNode) => Promise<T>): Promise<T> {
  const { client, chain, isCold, cacheBytes, blocks, flags } = entrant
  return onCopyOfGrownState(chain, client, async (datadir) => {
    if (isCold) evict(datadir)
    const node = await client.start({ genesis: chain.genesis, datadir, blocks, flags })
    try {
      await becomesQuiet(node.program)
      if (isCold) evict(datadir)
      return await (cacheBytes ? withCacheLimit(node.program, cacheBytes, () => work(node)) : work(node))
    } finally {
      await node.stop('SIGKILL')
    }
  })
}

/** Sends each block as soon as the last is the head. */
export async function feed(node: RunningNode, blocks: readonly Bytes[]): Promise<BlockTimes[]> {
  const times: BlockTimes[] = []
  for (const raw of blocks) times.push(await sendBlock(node, decodeBlock(raw)))
  return times
}

/** Feeds the node, and then waits until it is quiet. */
export async function follow(node: RunningNode, blocks: readonly Bytes[]): Promise<BlockTimes[]> {
  const times = await feed(node, blocks)
  await becomesQuiet(node.program)
  return times
}

/** Starts every entrant, warms each up, and has them take turns at `count` blocks. */
export function race(entrants: readonly Entrant[], count: number): Promise<Map<Entrant, Run>> {
  const lanes: { entrant: Entrant; node: RunningNode; turns: Bytes[][]; times: BlockTimes[]; start: Usage }[] = []
  const warmUp = stretch(WARM_UP_BLOCKS)

  async function takeTurns(): Promise<Map<Entrant, Run>> {
    for (let turn = 0; turn * BLOCKS_PER_TURN < count; turn++)
      for (const { node, turns, times } of lanes) times.push(...(await follow(node, turns[turn] ?? [])))
    return new Map(
      lanes.map(({ entrant, node, times, start }) => [
        entrant,
        { times, perBlock: usageSince(start, node.program, times.length) },
      ]),
    )
  }

  function enterNext(): Promise<Map<Entrant, Run>> {
    const entrant = entrants[lanes.length]
    if (!entrant) return takeTurns()
    return withNode(entrant, async (node) => {
      const tip = await blocksIn(entrant.chain.tip)
      await follow(node, tip.slice(0, warmUp))
      const turns = chunksOf(tip.slice(warmUp, warmUp + count), BLOCKS_PER_TURN)
      lanes.push({ entrant, node, turns, times: [], start: usageOf(node.program) })
      return enterNext()
    })
  }
  return enterNext()
}
