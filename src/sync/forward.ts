// Before the merge: follow one peer's chain upward from the common ancestor.
import type { Refusal } from '../chain/types.ts'
import { type Header, isProofOfStake } from '../primitives/header.ts'
import type { EthPeer, HeaderQuery } from '../protocols/eth/types.ts'
import { expectDefined, KeelsonError } from '../runtime/errors.ts'
import { findAncestor, withheld } from './ancestor.ts'
import { GAP_HEADERS, GAPS_AHEAD, type Gap } from './header-gaps.ts'
import { downloadBlocks } from './pipeline.ts'
import type { Round } from './round.ts'

const SKELETON_HEADERS = 128
/** The whole round hangs on the lead's answers, and nobody else can be asked, so it gets more time than others. */
const LEAD_PATIENCE = 2

type AskLead = (query: HeaderQuery) => Promise<Header[]>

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
  for (;;) {
    const headers = await ask({ origin: planned + 1, limit: GAP_HEADERS })
    if (headers.length === 0) return
    planned += headers.length
    yield headers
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

export async function syncForward(round: Round, lead: EthPeer): Promise<Refusal | undefined> {
  const { chain, rates, signal } = round
  const { hash, totalDifficulty: claimed = 0n } = lead.head
  const ask: AskLead = (query) => lead.getHeaders(query, { signal, timeoutMs: LEAD_PATIENCE * rates.timeoutMs() })
  const [head] = await ask({ origin: hash, limit: 1 })
  if (!head) throw withheld('the head that it announced')
  const ancestor = await findAncestor(chain, head.number, ask)
  const headers = linkedUpToMerge(round, ancestor, head.number, skeletonFill(round, ask, ancestor.number))
  const refusal = await downloadBlocks(round, headers)
  const reached = chain.totalDifficulty(chain.head().hash) ?? 0n
  if (!refusal && reached < claimed && reached < (chain.config.terminalTotalDifficulty ?? claimed)) {
    throw withheld('blocks with the total difficulty that it claimed')
  }
  return refusal
}
