// After the merge: fetch headers downward from a trusted head until they meet our chain, then import upward.
import type { ChainReader, Refusal } from '../chain/types.ts'
import { type Hash, toHex } from '../primitives/bytes.ts'
import type { BlockId, Header } from '../primitives/header.ts'
import { sleep } from '../runtime/clock.ts'
import { expectDefined, KeelsonError } from '../runtime/errors.ts'
import { lastWhere } from './ancestor.ts'
import { type Destination, toExecution, toHistory } from './destination.ts'
import { GAP_HEADERS, GAPS_AHEAD, type Gap } from './header-gaps.ts'
import type { HeaderStore } from './header-store.ts'
import { downloadBlocks } from './pipeline.ts'
import { syncToPivot } from './pivot.ts'
import type { Round } from './round.ts'
import type { Strategy } from './strategy.ts'

/** Headers read or written at a time: a few milliseconds of the main thread, and about a megabyte. */
const STORE_BATCH = 1024

export interface Refused {
  readonly refusal: Refusal
  readonly target: BlockId
  /** Of the refused block. */
  readonly parentHash: Hash | undefined
}

const parentOf = (header: Header): BlockId => ({ number: header.number - 1, hash: header.parentHash })

/**
 * Stores the headers from `top` down to just above `floor`, and returns the parent of the lowest. Only the first gap's
 * hash is known, so the others are asked for by number, all at once, and checked as the links reach them.
 */
async function fetchDown(round: Round, store: HeaderStore, top: BlockId, floor: number): Promise<BlockId> {
  const { gaps, signal, progress } = round
  const filling: Gap[] = []
  const unsaved: Header[] = []
  let wanted = top
  try {
    for (let planned = top.number; wanted.number > floor; ) {
      while (planned > floor && filling.length < GAPS_AHEAD) {
        const count = Math.min(GAP_HEADERS, planned - floor)
        filling.push(gaps.start(planned === top.number ? top.hash : planned, count))
        planned -= count
      }
      const gap = filling.shift() as Gap
      const headers = await gaps.finishFrom(gap, wanted.hash, signal)
      if (headers[0]?.number !== wanted.number) {
        throw new KeelsonError('UNREACHABLE_TARGET', `the target's ancestor ${toHex(wanted.hash)} has the wrong number`)
      }
      wanted = parentOf(headers.at(-1) as Header)
      progress.headersLeft(wanted.number - round.chain.historyHead().number)
      if (unsaved.push(...headers) >= STORE_BATCH) store.put(unsaved.splice(0))
    }
  } finally {
    store.put(unsaved)
  }
  return wanted
}

/** Fills the store down to a block that we have, and returns the number of the highest such ancestor. */
async function linkToChain(round: Round, store: HeaderStore, target: Header): Promise<number> {
  const { chain } = round
  store.put([target])
  let wanted: BlockId = target
  while (!chain.header(wanted.hash)) {
    const oldest = chain.oldestState()
    if (wanted.number <= oldest) {
      const why = oldest === 0 ? 'is on another chain' : `left our chain before block ${oldest} (--history.state)`
      throw new KeelsonError('UNREACHABLE_TARGET', `the sync target ${toHex(target.hash)} ${why}`)
    }
    const stored = store.oldestAncestor(wanted)
    const height = chain.historyHead().number
    // The link is most likely at our head or the top of a stored run. Past those, it may come anywhere.
    const onFork = wanted.number <= height || store.get(wanted.number) !== undefined
    const floor = Math.max(
      oldest,
      onFork ? wanted.number - GAP_HEADERS : Math.max(height, store.nextTopBelow(wanted.number)),
    )
    wanted = stored ? parentOf(stored) : await fetchDown(round, store, wanted, floor)
  }
  return lastWhere(
    wanted.number,
    target.number,
    (number) => chain.header(storedHeader(store, number).hash) !== undefined,
  )
}

function storedHeader(store: HeaderStore, number: number): Header {
  return expectDefined(store.get(number), `the downloaded header ${number}`)
}

async function* storedHeaders(round: Round, store: HeaderStore, first: number, last: number) {
  const { chain } = round
  for (let start = first; start <= last; start += STORE_BATCH) {
    const head = chain.historyHead()
    if (store.get(head.number)?.hash.equals(head.hash)) store.dropThrough(head.number)
    const length = Math.min(STORE_BATCH, last - start + 1)
    yield Array.from({ length }, (_, index) => storedHeader(store, start + index))
    await sleep(round.env.clock, 0, round.signal)
  }
}

/** The parent of each block on a side branch, by number. A block that proves invalid is deleted, so ask before. */
function sideParents(chain: ChainReader, tip: Hash): Map<number, Hash> {
  const parents = new Map<number, Hash>()
  for (let at = chain.header(tip); at && !chain.isCanonical(at); at = chain.header(at.parentHash)) {
    parents.set(at.number, at.parentHash)
  }
  return parents
}

/** Downloads the blocks up to `target`. Unless it was canonical already, it ends as the last. */
async function reach(round: Round, store: HeaderStore, to: Destination, target: Header): Promise<Refused | undefined> {
  const { chain, progress } = round
  progress.headersBelow(target.number)
  const link = chain.header(target.hash) ? target.number : await linkToChain(round, store, target)
  const parents = sideParents(chain, link === target.number ? target.hash : storedHeader(store, link + 1).parentHash)
  progress.blocksAhead(link, target.number)
  let refusal = await downloadBlocks(round, to, storedHeaders(round, store, link + 1, target.number))
  if (!refusal && !chain.isCanonical(target)) {
    refusal = to.executes
      ? await round.writer.setHead({ head: target.hash })
      : (await round.downloads.importHistory([{ header: target.raw }])).refusal
  }
  if (!refusal) return void store.dropThrough(target.number)
  const number = refusal.block?.number ?? 0
  return { refusal, target, parentHash: parents.get(number) ?? store.get(number)?.parentHash }
}

/** Makes the target the head, unless it is in the canonical chain already. `latest` gives the newest trusted head. */
export async function syncBackward(
  round: Round,
  strategy: Strategy,
  store: HeaderStore,
  wanted: Hash | Header,
  latest: () => Hash | Header | undefined,
): Promise<Refused | undefined> {
  const { chain, gaps, signal } = round
  const find = async (hash: Hash): Promise<Header> =>
    chain.header(hash) ?? ((await gaps.fetch(hash, 1, signal))[0] as Header)
  let target = 'hash' in wanted ? wanted : await find(wanted)
  if (await strategy.wantsPivot(round, target.number)) {
    let refused: Refused | undefined
    let lastFound: { readonly under: Header; readonly header: Header } | undefined
    const refusal = await syncToPivot(round, strategy.state, {
      async height() {
        const newest = latest() ?? target
        if ('hash' in newest) target = newest
        else if (!newest.equals(target.hash)) target = await find(newest)
        return target.number
      },
      async headerAt(number) {
        const under = target
        if (number >= under.number) return under
        if (lastFound?.under === under && lastFound.header.number === number) return lastFound.header
        // By parent, because peers may not have the newest head yet.
        const header = (await gaps.fetch(under.parentHash, under.number - number, signal)).at(-1) as Header
        lastFound = { under, header }
        return header
      },
      async historyTo(pivot) {
        refused = await reach(round, store, toHistory(round.downloads), pivot)
        return refused?.refusal
      },
    })
    if (refusal && refused) return { ...refused, target }
  }
  return reach(round, store, toExecution(round.writer), target)
}
