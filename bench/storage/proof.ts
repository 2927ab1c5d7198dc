import { join } from 'node:path'
import { setTimeout as pause } from 'node:timers/promises'
import type { RunningNode } from '../../interop/support/running-node.ts'
import { writeBlockFile } from '../../src/chain/files/write.ts'
import { decodeBlockHeader } from '../../src/primitives/block.ts'
import { type Bytes, fromHex, toHex, toQuantity, ZERO_HASH } from '../../src/primitives/bytes.ts'
import type { Header } from '../../src/primitives/header.ts'
import { keccak256 } from '../../src/primitives/keccak.ts'
import { SECOND_MS } from '../../src/runtime/units.ts'
import { inTemporaryFolder, median, seconds } from '../benchmark.ts'
import { blocksIn, inTurns } from '../clients.ts'
import { largeLedgerAt } from './addresses.ts'
import { STANDARD, scatteredChain, WARM_UP_BLOCKS } from './chain.ts'
import { withNode } from './follower.ts'
import { compare, type Part } from './part.ts'

const DEPTH = 100
const PING_GAP_MS = 1

/** Of an account and a slot. */
async function timeProof(node: RunningNode, ledger: number, { number, stateRoot }: Header): Promise<number> {
  const params = [toHex(largeLedgerAt(ledger)), [toHex(ZERO_HASH)], toQuantity(number)]
  const elapsed = await seconds(async () => {
    const { accountProof } = await node.rpc<{ accountProof: string[] }>('eth_getProof', ...params)
    if (!keccak256(fromHex(accountProof[0] ?? '0x')).equals(stateRoot)) throw new Error('the proof is of another state')
  })
  return elapsed * SECOND_MS
}

/** The longest wait, while `work` runs, for an answer that needs only the main thread. */
async function longestStallMs(node: RunningNode, work: Promise<unknown>): Promise<number> {
  let isWorking = true
  let longest = 0
  async function ping(): Promise<void> {
    for (; isWorking; await pause(PING_GAP_MS))
      longest = Math.max(longest, await seconds(() => node.rpc('web3_clientVersion')))
  }
  await Promise.all([work.finally(() => (isWorking = false)), ping()])
  return longest * SECOND_MS
}

/** A proof of a past state, from a node that has just started after importing the blocks since then in bulk. */
export const proof: Part = async ({ keelson, geth, release }, report) => {
  const chain = await scatteredChain(STANDARD)
  const missed = (await blocksIn(chain.tip)).slice(0, WARM_UP_BLOCKS)
  const headerAt = (depth: number): Header => decodeBlockHeader(missed.at(-1 - depth) as Bytes)
  const runs = await inTemporaryFolder(async (folder) => {
    const blocks = join(folder, 'missed.rlp')
    await writeBlockFile(blocks, missed)
    return inTurns([keelson, ...geth, ...release], report, (client) =>
      withNode({ client, chain, blocks }, async (node) => {
        // This one pays for whatever a first proof loads.
        const headMs = await timeProof(node, 0, headerAt(0))
        const deep = timeProof(node, 1, headerAt(DEPTH))
        return { headMs, stallMs: await longestStallMs(node, deep), deepMs: await deep }
      }),
    )
  })
  compare(report, runs, 'the first, at the head', 'ms', (own) => median(own.map(({ headMs }) => headMs)))
  compare(report, runs, `the next, ${DEPTH} blocks deep`, 'ms', (own) => median(own.map(({ deepMs }) => deepMs)))
  compare(report, runs, 'longest stall meanwhile', 'ms', (own) => median(own.map(({ stallMs }) => stallMs)))
}
