// What a consensus client asks of a node, timed.
import type { RunningNode } from '../interop/support/running-node.ts'
import type { Block } from '../src/primitives/block.ts'
import { type Hex, toHex, ZERO_HASH } from '../src/primitives/bytes.ts'
import { payloadJson } from '../src/rpc/engine/payload.ts'
import { SECOND_MS } from '../src/runtime/units.ts'
import { seconds } from './benchmark.ts'

export interface BlockTimes {
  readonly payloadMs: number
  readonly choiceMs: number
}

async function timeValid(node: RunningNode, method: string, ...params: unknown[]): Promise<number> {
  const elapsed = await seconds(async () => {
    const reply = await node.rpc<{ status?: string; payloadStatus?: { status: string } }>(method, ...params)
    if ((reply.payloadStatus ?? reply).status !== 'VALID') throw new Error(`${method}: ${JSON.stringify(reply)}`)
  })
  return elapsed * SECOND_MS
}

/** Gives the milliseconds that it took. */
export function chooseHead(node: RunningNode, head: Hex, finalized = toHex(ZERO_HASH)): Promise<number> {
  const choice = { headBlockHash: head, safeBlockHash: finalized, finalizedBlockHash: finalized }
  return timeValid(node, 'engine_forkchoiceUpdatedV3', choice, null)
}

/** Sends a block, and then makes it the head. */
export async function sendBlock(node: RunningNode, block: Block): Promise<BlockTimes> {
  const { hash, parentBeaconBlockRoot = ZERO_HASH } = block.header
  const payloadMs = await timeValid(
    node,
    'engine_newPayloadV4',
    payloadJson(block),
    [],
    toHex(parentBeaconBlockRoot),
    [],
  )
  return { payloadMs, choiceMs: await chooseHead(node, toHex(hash)) }
}
