import type { Header } from '../primitives/header.ts'
import type { ChainReader } from './types.ts'

export interface Branch {
  /** The last canonical block. */
  readonly fork: Header
  /** Those after it, oldest first. */
  readonly blocks: Header[]
}

/** The blocks from just after the canonical chain up to `tip`. Undefined if they are more than the limit. */
export function branchOf(
  chain: Pick<ChainReader, 'header' | 'isCanonical'>,
  tip: Header,
  limit = Number.POSITIVE_INFINITY,
): Branch | undefined {
  const blocks: Header[] = []
  let header: Header | undefined = tip
  for (; header && !chain.isCanonical(header); header = chain.header(header.parentHash)) {
    if (blocks.push(header) > limit) return undefined
  }
  return header && { fork: header, blocks: blocks.reverse() }
}
