import type { ChainReader, DownloadWriter } from '../chain/types.ts'
import { type Hash, toHex } from '../primitives/bytes.ts'
import type { Header } from '../primitives/header.ts'
import { MAX_HEADERS } from '../protocols/les/versions.ts'
import { KeelsonError } from '../runtime/errors.ts'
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

/** The headers from `first` up to `tip`. Its hash vouches for them all, so no seal is checked. */
async function headersUpTo(retriever: Retriever, first: number, tip: Header): Promise<Header[]> {
  const runs: Promise<Header[]>[] = []
  let lastHash: Promise<Hash> = Promise.resolve(tip.parentHash)
  for (let last = tip.number - 1; last >= first; last -= MAX_HEADERS) {
    await runs.at(-RUNS_AT_ONCE)
    const run: Promise<Header[]> = retriever.retrieve(
      runRequest(Math.max(first, last - MAX_HEADERS + 1), last, lastHash),
    )
    runs.push(run)
    lastHash = run.then(([lowest]) => (lowest as Header).parentHash)
    // Its failure is that of `run`, which is awaited.
    lastHash.catch(() => {})
  }
  return [...(await Promise.all(runs)).reverse().flat(), tip]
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
  const headers = await headersUpTo(retriever, first, header)
  await downloads.trustHeaders({ headers: headers.map(({ raw }) => raw), totalDifficulty })
}
