import type { BlockAttributes } from '../builder/block-draft.ts'
import { type BuildResult, buildBlock } from '../builder/build-job.ts'
import { orderByTip } from '../builder/ordering.ts'
import type { JobOptions, JobRunner } from '../chain/jobs.ts'
import { type Block, decodeBlock } from '../primitives/block.ts'
import { type Key, keyOf } from '../primitives/bytes.ts'
import type { ChainConfig } from '../primitives/chain-config.ts'
import { nextBaseFee } from '../primitives/fees.ts'
import type { Header } from '../primitives/header.ts'
import { rulesAt } from '../primitives/rules.ts'
import { expectDefined } from '../runtime/errors.ts'
import { MiB } from '../runtime/units.ts'
import { sidecarVersionOf } from './network-form.ts'
import type { BlobAndProofs, PooledTransaction, TransactionPool } from './types.ts'

export interface BuiltBlock extends Omit<BuildResult, 'raw'> {
  /** It has no seal. */
  readonly block: Block
  /** In the order of its transactions, with the proofs of its fork. */
  readonly blobs: readonly BlobAndProofs[]
}

export interface BuildOptions extends Pick<JobOptions, 'urgent'> {
  /** Takes nothing from the pool. */
  readonly empty?: boolean | undefined
}

export type BlockSource = (parent: Header, attributes: BlockAttributes, options?: BuildOptions) => Promise<BuiltBlock>

/** Several full blocks' worth. It bounds what is copied to the building thread. */
const MAX_CANDIDATE_BYTES = 32 * MiB

/** Builds blocks in a worker thread from the pool's best transactions. */
export function blockSourceOf(pool: TransactionPool, jobs: JobRunner, config: ChainConfig): BlockSource {
  function choose(parent: Header, { timestamp, difficulty = 0n }: BlockAttributes) {
    const version = sidecarVersionOf(rulesAt(config, { number: parent.number + 1, timestamp, difficulty }))
    const chosen: PooledTransaction[] = []
    // Taken now, because the pool may drop them while the block is built.
    const blobs = new Map<Key, BlobAndProofs>()
    const accounts = pool.content().map(({ pending }) => pending)
    let bytes = 0
    for (const candidate of orderByTip(accounts, nextBaseFee(config, parent))) {
      const { raw, blobHashes } = candidate.tx
      for (const hash of blobHashes) {
        const blob = pool.blob(hash, version)
        if (blob) blobs.set(keyOf(hash), blob)
      }
      if (!blobHashes.every((hash) => blobs.has(keyOf(hash)))) continue
      bytes += raw.length
      if (bytes > MAX_CANDIDATE_BYTES) break
      chosen.push(candidate)
    }
    return { chosen, blobs }
  }

  return async (parent, attributes, { empty, urgent = true } = {}) => {
    const choice = empty ? undefined : choose(parent, attributes)
    const candidates =
      choice?.chosen.map(({ tx, sender }) => ({
        raw: tx.raw,
        sender,
        ...(tx.klaytn && { recoveredKeys: tx.klaytn.recoveredKeys }),
      })) ?? []
    const { raw, ...result } = await jobs.run(buildBlock, { parent: parent.hash, attributes, candidates }, { urgent })
    const block = decodeBlock(raw)
    const blobs = block.transactions
      .flatMap((tx) => tx.blobHashes)
      .map((hash) => expectDefined(choice?.blobs.get(keyOf(hash)), 'a blob of a built block'))
    return { ...result, block, blobs }
  }
}
