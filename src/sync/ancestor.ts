import type { ChainReader } from '../chain/types.ts'
import { PeerFault } from '../p2p/disconnect.ts'
import type { Header } from '../primitives/header.ts'
import type { HeaderQuery } from '../protocols/eth/types.ts'
import { KeelsonError } from '../runtime/errors.ts'

/** As in geth: a longer fork is not followed, whatever its difficulty. */
const MAX_FORK_BLOCKS = 90_000
/** One request covers the last 177 blocks, where nearly every fork is. */
const SPAN_HEADERS = 12
const SPAN_STEP = 16

/** The highest number in [low, high] for which `holds`, given that it holds for `low` and for none after a failure. */
export async function lastWhere(low: number, high: number, holds: (at: number) => boolean | Promise<boolean>) {
  let [good, bad] = [low, high + 1]
  while (bad - good > 1) {
    const middle = Math.floor((good + bad) / 2)
    if (await holds(middle)) good = middle
    else bad = middle
  }
  return good
}

export function withheld(what: string): KeelsonError {
  return new KeelsonError('WITHHELD', `the peer did not send ${what}`)
}

/** The last block that a peer's canonical chain shares with ours: by one spaced request, then by halving. */
export async function findAncestor(
  chain: ChainReader,
  theirHeight: number,
  ask: (query: HeaderQuery) => Promise<Header[]>,
): Promise<Header> {
  const ourHeight = chain.historyHead().number
  const floor = Math.max(ourHeight - MAX_FORK_BLOCKS, chain.oldestState(), chain.history().oldestFork)
  const top = Math.min(ourHeight, theirHeight)
  const tooDeep = new PeerFault('useless', 'FORK_TOO_DEEP', `its chain left ours before block ${floor}`)
  if (top < floor) throw tooDeep
  if (top === 0) return chain.genesis

  const limit = Math.min(SPAN_HEADERS, Math.floor((top - floor) / SPAN_STEP) + 1)
  const span = await ask({ origin: top, limit, skip: SPAN_STEP - 1, reverse: true })
  let shared = span.find((header) => chain.isCanonical(header))
  const lowestForeign = span.findLast((header) => !chain.isCanonical(header))
  await lastWhere(shared?.number ?? floor - 1, (lowestForeign?.number ?? top + 1) - 1, async (number) => {
    const [header] = await ask({ origin: number, limit: 1 })
    if (!header) throw withheld(`header ${number}`)
    if (chain.isCanonical(header)) shared = header
    return shared === header
  })
  if (!shared) throw tooDeep
  return shared
}
