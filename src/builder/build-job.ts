import { defineJob } from '../chain/jobs.ts'
import type { Address, Bytes, Hash } from '../primitives/bytes.ts'
import type { ExecutionRequest } from '../primitives/requests.ts'
import type { BlockAttributes } from './block-draft.ts'

export interface BuildRequest {
  readonly parent: Hash
  readonly attributes: BlockAttributes
  /** In the order to try them. */
  readonly candidates: readonly { readonly raw: Bytes; readonly sender: Address }[]
}

export interface BuildResult {
  /** The encoded block, with no seal. */
  readonly raw: Bytes
  /** As `encodeSlimReceipts` writes them. */
  readonly receipts: Bytes
  readonly senders: readonly Address[]
  /** The tips that its producer earns, in wei. */
  readonly fees: bigint
  readonly requests: readonly ExecutionRequest[] | undefined
}

/** Only the thread that runs it loads the EVM. */
export const buildBlock = defineJob<BuildRequest, BuildResult>(
  import.meta.url,
  'buildBlock',
  async (request, context) => (await import('./fill-block.ts')).fillBlock(request, context),
)
