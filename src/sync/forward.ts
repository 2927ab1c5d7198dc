// Before the merge: follow one peer's chain upward from the common ancestor.
import type { Refusal } from '../chain/types.ts'
import { type Header, isProofOfStake } from '../primitives/header.ts'
import type { EthPeer, HeaderQuery } from '../protocols/eth/types.ts'
import { codeOf, expectDefined, KeelsonError } from '../runtime/errors.ts'
import { findAncestor, withheld } from './ancestor.ts'
import { type Destination, toHistory } from './destination.ts'
import { GAP_HEADERS, GAPS_AHEAD, type Gap } from './header-gaps.ts'
import { downloadBlocks } from './pipeline.ts'
import { type Guide, STALE_DEPTH, syncToPivot } from './pivot.ts'
import type { Round } from './round.ts'
import type { Strategy } from './strategy.ts'

const SKELETON_HEADERS = 128
/** The whole round hangs on the lead's answers, and nobody else can be asked, so it gets more time than others. */
const LEAD_PATIENCE = 2
const MAX_BUSY_RETRIES = 2
/** One request finds the lead's height to within a few blocks, up to a thousand past the pivot. */
const PROBE_HEADERS = 128
const PROBE_STEP = 8

type AskLead = (query: HeaderQuery) => Promise<Header[]>

/** A lead that is busy sending what the queues asked of it is asked again, not blamed. */
function asking({ signal, rates, scheduler, env }: Round, lead: EthPeer): AskLead {
  return async (query) => {
    for (let retries = MAX_BUSY_RETRIES; ; retries--) {
      const sentMs = env.clock.monotonic()
      try {
        return await lead.getHeaders(query, { signal, timeoutMs: LEAD_PATIENCE * rates.timeoutMs() })
      } catch (error) {
        if (codeOf(error) !== 'TIMEOUT' || scheduler.lastReplyMs(lead) <= sentMs || retries === 0) throw error
      }
    }
  }
}

/** The lead gives every 192nd header, all peers fill the gaps, and the lead gives the last few itself. */
async function* skeletonFill(round: Round, ask: AskLead, ancestor: number): AsyncGenerator<Header[]> {
  const { gaps, signal } = round
  const filling: Gap[] = []
  let anchors: Header[] = []
  let planned = ancestor
  for (let more = true; more || anchors.length + filling.length > 0; ) {
    if (more && anchors.length === 0) {
      anchors = await ask({ origin: planned + GAP_HEADERS, limit: SKELETON_HEADERS, skip: GAP_HEADERS - 1 })
      planned += anchors.length * GAP_HEADERS
      more = anchors.length > 0
    }
    for (const { hash } of anchors.splice(0, GAPS_AHEAD - filling.length)) filling.push(gaps.start(hash, GAP_HEADERS))
    const gap = filling.shift()
    if (gap) yield (await gaps.finish(gap, signal)).toReversed()
  }
  // A short reply ends the round, so that a lead cannot hold it open by giving one header at a time.
  for (let count = GAP_HEADERS; count === GAP_HEADERS; planned += count) {
    const headers = await ask({ origin: planned + 1, limit: GAP_HEADERS })
    count = headers.length
    if (count > 0) yield headers
  }
}

/** Checks that the batches join up, and ends them at the terminal block: only a trusted head leads past that. */
async function* linkedUpToMerge(round: Round, ancestor: Header, height: number, batches: AsyncIterable<Header[]>) {
  const { chain, progress } = round
  const { terminalTotalDifficulty: terminal } = chain.config
  let totalDifficulty = expectDefined(chain.totalDifficulty(ancestor.hash), "the ancestor's total difficulty")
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

/** Ends the headers at a number. */
async function* through(last: number, batches: AsyncIterable<Header[]>): AsyncGenerator<Header[]> {
  for await (const headers of batches) {
    const taken = headers.filter(({ number }) => number <= last)
    if (taken.length > 0) yield taken
    if ((headers.at(-1) as Header).number >= last) return
  }
}

async function follow(round: Round, ask: AskLead, to: Destination, height: number, last = Number.POSITIVE_INFINITY) {
  const ancestor = await findAncestor(round.chain, Math.min(height, last), ask)
  const headers = through(last, skeletonFill(round, ask, ancestor.number))
  return downloadBlocks(round, to, linkedUpToMerge(round, ancestor, height, headers))
}

function leadAsGuide(round: Round, ask: AskLead, head: Header): Guide {
  let height = head.number
  return {
    async height(pivot) {
      // A peer tells its height only by relaying blocks, so it is asked for those that would make the pivot stale.
      const query = pivot && { origin: pivot.number + STALE_DEPTH, limit: PROBE_HEADERS, skip: PROBE_STEP - 1 }
      height = Math.max(height, (query && (await ask(query)).at(-1)?.number) ?? 0)
      return height
    },
    async headerAt(number) {
      const [header] = await ask({ origin: number, limit: 1 })
      if (!header) throw withheld(`header ${number}`)
      return header
    },
    historyTo: ({ number }) => follow(round, ask, toHistory(round.downloads), height, number),
  }
}

export async function syncForward(round: Round, strategy: Strategy, lead: EthPeer): Promise<Refusal | undefined> {
  const { chain } = round
  const { hash, totalDifficulty: claimed = 0n } = lead.head
  const ask = asking(round, lead)
  const [head] = await ask({ origin: hash, limit: 1 })
  if (!head) throw withheld('the head that it announced')
  let height = head.number
  if (isProofOfStake(head) && strategy.mayUsePivot) {
    // The pivot is past the terminal block, where only a trusted head may lead. Until one comes, the history can be had.
    const refusal = await follow(round, ask, toHistory(round.downloads), height)
    if (refusal) return refusal
    throw new KeelsonError('NEEDS_TARGET', 'the chain has merged: connect a consensus client or give --synctarget')
  }
  if (await strategy.wantsPivot(round, height)) {
    const refusal = await syncToPivot(round, strategy.state, leadAsGuide(round, ask, head))
    if (refusal) return refusal
    height = Math.max(height, chain.head().number)
  }
  const refusal = await follow(round, ask, strategy.destination, height)
  const reached = chain.totalDifficulty(chain.head().hash) ?? 0n
  if (!refusal && reached < claimed && reached < (chain.config.terminalTotalDifficulty ?? claimed)) {
    throw withheld('blocks with the total difficulty that it claimed')
  }
  return refusal
}
