// The headers of a lead peer's chain: it gives a skeleton, and all peers fill that in.
import type { Header } from '../primitives/header.ts'
import type { EthPeer, HeaderQuery } from '../protocols/eth/types.ts'
import { codeOf } from '../runtime/errors.ts'
import { GAP_HEADERS, GAPS_AHEAD, type Gap } from './header-gaps.ts'
import type { Round } from './round.ts'

const SKELETON_HEADERS = 128
/** The whole round hangs on the lead's answers, and nobody else can be asked, so it gets more time than others. */
const LEAD_PATIENCE = 2
const MAX_BUSY_RETRIES = 2
/** About 13 KB, which arrives in time over a link of 1 KB/s. */
const FIRST_REQUEST_HEADERS = 24
const REQUEST_GROWTH = 4

export type AskLead = (query: HeaderQuery) => Promise<Header[]>

/** A lead that is busy sending what the queues asked of it is asked again, not blamed. */
export function asking({ signal, rates, scheduler, env }: Round, lead: EthPeer): AskLead {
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

/** Asks for less than the query does, until the lead has shown that its link can carry that much in time. */
function pacing({ rates, env }: Round, ask: AskLead) {
  let size = FIRST_REQUEST_HEADERS
  return async (query: HeaderQuery): Promise<{ headers: Header[]; isShort: boolean }> => {
    const limit = Math.min(size, query.limit)
    const sentMs = env.clock.monotonic()
    const headers = await ask({ ...query, limit })
    const hadTimeToSpare = (env.clock.monotonic() - sentMs) * REQUEST_GROWTH < rates.timeoutMs()
    if (headers.length === size && hadTimeToSpare) size *= REQUEST_GROWTH
    return { headers, isShort: headers.length < limit }
  }
}

/** The lead gives every 192nd header, all peers fill the gaps, and the lead gives the last few itself. */
export async function* skeletonFill(round: Round, ask: AskLead, ancestor: number): AsyncGenerator<Header[]> {
  const { gaps, signal } = round
  const askSome = pacing(round, ask)
  const filling: Gap[] = []
  let anchors: Header[] = []
  let planned = ancestor
  for (let more = true; more || anchors.length + filling.length > 0; ) {
    if (more && anchors.length === 0) {
      const query = { origin: planned + GAP_HEADERS, limit: SKELETON_HEADERS, skip: GAP_HEADERS - 1 }
      anchors = (await askSome(query)).headers
      planned += anchors.length * GAP_HEADERS
      more = anchors.length > 0
    }
    for (const { hash } of anchors.splice(0, GAPS_AHEAD - filling.length)) filling.push(gaps.start(hash, GAP_HEADERS))
    const gap = filling.shift()
    if (gap) yield (await gaps.finish(gap, signal)).toReversed()
  }
  // Bounded, and ended by a short reply, so that a lead cannot hold the round open by giving a little at a time.
  for (const end = planned + GAP_HEADERS; planned < end; ) {
    const { headers, isShort } = await askSome({ origin: planned + 1, limit: GAP_HEADERS })
    planned += headers.length
    if (headers.length > 0) yield headers
    if (isShort) return
  }
}
