// Before the merge: follow one peer's chain upward from the common ancestor.
import { branchOf } from '../chain/branch.ts'
import type { ChainReader, Refusal } from '../chain/types.ts'
import { type Header, isProofOfStake } from '../primitives/header.ts'
import type { EthPeer } from '../protocols/eth/types.ts'
import { expectDefined, KeelsonError } from '../runtime/errors.ts'
import { findAncestor, withheld } from './ancestor.ts'
import { type Destination, toExecution, toHistory } from './destination.ts'
import { downloadBlocks } from './pipeline.ts'
import { type Guide, PIVOT_DEPTH, SHALLOWEST_DEPTH, STALE_DEPTH, syncToPivot } from './pivot.ts'
import type { Round } from './round.ts'
import { type AskLead, asking, skeletonFill } from './skeleton.ts'
import type { Strategy } from './strategy.ts'

/** One request finds the lead's height to within a few blocks, up to about 250 past the stale depth. */
const PROBE_HEADERS = 32
const PROBE_STEP = 8

/** A peer, and what it claimed when the round began. */
interface Lead {
  readonly ask: AskLead
  readonly head: Header
  readonly claimed: bigint
}

/** Checks that the batches join up, and ends them at the terminal block: only a trusted head leads past that. */
async function* linkedUpToMerge(round: Round, ancestor: Header, height: number, batches: AsyncIterable<Header[]>) {
  const { chain, progress } = round
  const { terminalTotalDifficulty: terminal } = chain.config
  let totalDifficulty = expectDefined(chain.totalDifficulty(ancestor.hash), "the ancestor's total difficulty")
  if (terminal !== undefined && totalDifficulty >= terminal) return
  if (height > ancestor.number) progress.blocksAhead(ancestor.number, height)
  let last = ancestor
  for await (const headers of batches) {
    const first = headers[0] as Header
    if (first.number !== last.number + 1 || !first.parentHash.equals(last.hash)) {
      throw new KeelsonError('CHAIN_CHANGED', `the peer's block ${last.number + 1} does not follow its earlier ones`)
    }
    const end = headers.findIndex((header) => {
      totalDifficulty += header.difficulty
      return terminal !== undefined && (totalDifficulty >= terminal || isProofOfStake(header))
    })
    const taken = end < 0 ? headers : headers.slice(0, end + 1)
    last = taken.at(-1) as Header
    progress.blocksAhead(ancestor.number, end < 0 ? Math.max(height, last.number) : last.number)
    yield taken
    if (end >= 0) return
  }
}

/** Downloads the lead's chain to its end. `tip` is the last of its blocks that is stored. */
async function follow(round: Round, ask: AskLead, to: Destination, height: number) {
  const ancestor = await findAncestor(round.chain, height, ask)
  let tip = ancestor
  const store: Destination['store'] = async (slots) => {
    const result = await to.store(slots)
    tip = slots[(result.refusal?.index ?? slots.length) - 1]?.header ?? tip
    return result
  }
  const headers = linkedUpToMerge(round, ancestor, height, skeletonFill(round, ask, ancestor.number))
  const refusal = await downloadBlocks(round, { ...to, store }, headers)
  return { refusal, tip }
}

function checkClaim({ config }: ChainReader, reached: bigint | undefined, claimed: bigint): void {
  if (reached !== undefined && (reached >= claimed || reached >= (config.terminalTotalDifficulty ?? claimed))) return
  throw withheld('blocks with the total difficulty that it claimed')
}

function isBuriedUnder(chain: ChainReader, pivot: Header, tip: Header): boolean {
  const branch = branchOf(chain, tip)
  if (!branch || tip.number - pivot.number < SHALLOWEST_DEPTH) return false
  if (pivot.number <= branch.fork.number) return chain.isCanonical(pivot)
  return branch.blocks.some(({ hash }) => hash.equals(pivot.hash))
}

/** Whether a peer that claims more than the lead has another block in the pivot's place. */
async function isDisputed({ eth, rates, signal }: Round, pivot: Header, claimed: bigint): Promise<boolean> {
  const options = { signal, timeoutMs: rates.timeoutMs() }
  const rivals = eth.peers().filter(({ head }) => (head.totalDifficulty ?? 0n) > claimed)
  const replies = await Promise.allSettled(
    rivals.map((peer) => peer.getHeaders({ origin: pivot.number, limit: 1 }, options)),
  )
  signal.throwIfAborted()
  return replies.some((reply) => reply.status === 'fulfilled' && reply.value[0]?.hash.equals(pivot.hash) === false)
}

/** A pivot cannot be taken back, so the lead must first prove all that it claims, up to its head. */
function leadAsGuide(round: Round, strategy: Strategy, { ask, head, claimed }: Lead): Guide {
  const { chain } = round
  let height = head.number
  return {
    async height(pivot) {
      // A peer tells its height only by relaying blocks, so it is asked for those that would make the pivot stale.
      const query = pivot && { origin: pivot.number + STALE_DEPTH, limit: PROBE_HEADERS, skip: PROBE_STEP - 1 }
      const probed = query && (await ask(query)).at(-1)
      height = Math.max(height, probed?.number ?? 0)
      return height
    },
    async headerAt(number) {
      const [header] = await ask({ origin: number, limit: 1 })
      if (!header) throw withheld(`header ${number}`)
      return header
    },
    async historyTo(pivot) {
      const { refusal, tip } = await follow(round, ask, toHistory(round.downloads), height)
      const isBuried = isBuriedUnder(chain, pivot, tip)
      height = Math.max(height, tip.number)
      // The newest blocks may be a moment ahead of our clock, and the pivot need not wait for those.
      if (refusal && (refusal.kind !== 'future' || !isBuried || tip.number < head.number)) return refusal
      checkClaim(chain, chain.totalDifficulty(tip.hash), claimed)
      if (isBuried) return undefined
      throw new KeelsonError('CHAIN_CHANGED', `the peer's chain does not go through its block ${pivot.number}`)
    },
    async confirm(pivot) {
      if (!(await isDisputed(round, pivot, claimed)) || !strategy.heedsDispute()) return
      throw new KeelsonError('DISPUTED', `a peer with a heavier chain has another block ${pivot.number}`)
    },
  }
}

/** Executing even one block rules out a pivot, so a boast must not be enough to make the chain seem short. */
async function checkShortChain({ chain }: Round, { ask, head, claimed }: Lead): Promise<void> {
  const headers = await ask({ origin: head.hash, limit: head.number + 1, reverse: true })
  const total = headers.reduce((sum, { difficulty }) => sum + difficulty, 0n)
  checkClaim(chain, total, claimed)
}

export async function syncForward(round: Round, strategy: Strategy, peer: EthPeer): Promise<Refusal | undefined> {
  const { chain } = round
  const { hash, totalDifficulty: claimed = 0n } = peer.head
  const ask = asking(round, peer)
  const [head] = await ask({ origin: hash, limit: 1 })
  if (!head) throw withheld('the head that it announced')
  const lead = { ask, head, claimed }
  if (strategy.mayUsePivot && head.number <= PIVOT_DEPTH) await checkShortChain(round, lead)
  else if (strategy.mayUsePivot && isProofOfStake(head)) {
    // The pivot is past the terminal block, where only a trusted head may lead. Until one comes, the history can be had.
    const { refusal } = await follow(round, ask, toHistory(round.downloads), head.number)
    if (refusal) return refusal
    throw new KeelsonError('NEEDS_TARGET', 'the chain has merged: connect a consensus client or give --synctarget')
  }
  const hasPivot = await strategy.wantsPivot(round, head.number)
  if (hasPivot) {
    const refusal = await syncToPivot(round, strategy.state, leadAsGuide(round, strategy, lead))
    if (refusal) return refusal
  }
  // The pivot may have moved past the head that the lead announced.
  const height = hasPivot ? Math.max(head.number, chain.head().number) : head.number
  const { refusal } = await follow(round, ask, toExecution(round.writer), height)
  if (!refusal) checkClaim(chain, chain.totalDifficulty(chain.head().hash), claimed)
  return refusal
}
