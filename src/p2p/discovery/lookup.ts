import type { NodeId } from '../types.ts'
import { byDistanceTo, type DiscoveredNode } from './node.ts'
import { BUCKET_SIZE } from './table.ts'

/** Kademlia's alpha. */
const PARALLEL_QUERIES = 3
/** Several times what an honest network needs. It ends a chase after nodes that a liar keeps inventing. */
const MAX_QUERIES = 64

/** Asks a node for its neighbours of the target. Undefined if it does not answer. */
export type Query = (node: DiscoveredNode) => Promise<DiscoveredNode[] | undefined>

/**
 * Closes in on a target, giving each node that it hears of once, those that it starts from included. It asks only
 * while it is being read, so a reader that has enough costs the network nothing more.
 */
export async function* lookup(
  target: NodeId,
  start: readonly DiscoveredNode[],
  query: Query,
): AsyncGenerator<DiscoveredNode, void> {
  const seen = new Set<NodeId>()
  const asked = new Set<NodeId>()
  const replies = new Map<NodeId, Promise<readonly [NodeId, DiscoveredNode[] | undefined]>>()
  let closest: DiscoveredNode[] = []
  for (let heard = start; ; ) {
    const fresh = heard.filter(({ id }) => !seen.has(id) && seen.add(id))
    closest = [...closest, ...fresh].sort(byDistanceTo(target))
    yield* fresh
    for (const node of closest.slice(0, BUCKET_SIZE)) {
      if (asked.has(node.id) || asked.size >= MAX_QUERIES || replies.size >= PARALLEL_QUERIES) continue
      asked.add(node.id)
      const reply = query(node).then((neighbours) => [node.id, neighbours] as const)
      // A failure that nobody stays to read is of no interest.
      reply.catch(() => {})
      replies.set(node.id, reply)
    }
    if (replies.size === 0) return
    const [answerer, neighbours] = await Promise.race(replies.values())
    replies.delete(answerer)
    if (!neighbours) closest = closest.filter(({ id }) => id !== answerer)
    heard = neighbours ?? []
  }
}
