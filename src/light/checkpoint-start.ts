import type { ChainReader, DownloadWriter } from '../chain/types.ts'
import { type Bytes, toHex } from '../primitives/bytes.ts'
import type { Header } from '../primitives/header.ts'
import { MAX_HEADERS } from '../protocols/les/versions.ts'
import { expectDefined, KeelsonError } from '../runtime/errors.ts'
import { endOf, oldHeaderRequest, runRequest, type TrustedCheckpoint } from './chain-requests.ts'
import type { Retriever } from './retriever.ts'

export interface StartParts {
  readonly chain: ChainReader
  readonly downloads: Pick<DownloadWriter, 'trustHeaders'>
  readonly retriever: Retriever
}

/** Enough to hide the round trips, and few enough that each is answered well within its timeout. */
const RUNS_AT_ONCE = 8

/** Throws if the stored chain has another block where the checkpoint ends. */
export function verifyCheckpointFits(chain: ChainReader, checkpoint: TrustedCheckpoint): void {
  const { number, hash } = endOf(checkpoint)
  const stored = chain.canonicalHash(number)
  if (!stored || stored.equals(hash)) return
  const found = `block ${number} is ${toHex(stored)} here`
  throw new KeelsonError('BAD_SETTING', `--light.checkpoint is of another chain (${found}): pick another --datadir`)
}

/** Consecutive headers, with all that is needed of them decoded: an epoch of whole ones takes tens of megabytes. */
interface Run {
  readonly raws: readonly Bytes[]
  readonly first: Header
  /** Of them all together. */
  readonly difficulty: bigint
}

const runOf = (headers: readonly Header[]): Run => ({
  raws: headers.map(({ raw }) => raw),
  first: expectDefined(headers[0], 'the first header of a run'),
  difficulty: headers.reduce((sum, { difficulty }) => sum + difficulty, 0n),
})

/** The headers from `first` up to `tip`, oldest first. Its hash vouches for them all, so no seal is checked. */
async function runsUpTo(retriever: Retriever, first: number, tip: Header): Promise<Run[]> {
  const runs = [Promise.resolve(runOf([tip]))]
  for (let last = tip.number - 1; last >= first; last -= MAX_HEADERS) {
    await runs[RUNS_AT_ONCE]
    const lastHash = (runs[0] as Promise<Run>).then((above) => above.first.parentHash)
    const run = retriever.retrieve(runRequest(Math.max(first, last - MAX_HEADERS + 1), last, lastHash)).then(runOf)
    // A failure is met below, or after that of an earlier run has ended the attempt.
    for (const promise of [lastHash, run]) promise.catch(() => {})
    runs.unshift(run)
  }
  return Promise.all(runs)
}

/** Makes the checkpoint's last block the head. */
export async function startFromCheckpoint({ chain, downloads, retriever }: StartParts, checkpoint: TrustedCheckpoint) {
  const end = endOf(checkpoint)
  const { header, totalDifficulty } = await retriever.retrieve(oldHeaderRequest(checkpoint, end.number))
  if (!header.hash.equals(end.hash)) {
    throw new KeelsonError('BAD_CHECKPOINT', "the checkpoint's head is not the block that its own trie ends with")
  }
  // Clique's signers follow from the list in the epoch's first header, and the votes since.
  const { engine } = chain.config
  const needsEpoch = engine.kind === 'clique' && header.difficulty > 0n
  const first = needsEpoch ? Math.max(1, end.number - (end.number % engine.epoch)) : end.number
  const runs = await runsUpTo(retriever, first, header)
  const before = runs.reduce((rest, { difficulty }) => rest - difficulty, totalDifficulty)
  await downloads.trustHeaders({
    headers: runs.flatMap(({ raws }) => raws),
    totalDifficulty: before + (runs[0] as Run).first.difficulty,
  })
}
