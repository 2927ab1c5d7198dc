import { createHash } from 'node:crypto'
import type { Bytes, Hash } from './bytes.ts'

/** EIP-7685: a type byte, then every request of that type in the block. Types with none are left out. */
export type ExecutionRequest = Bytes

export function requestsHash(requests: readonly ExecutionRequest[]): Hash {
  const outer = createHash('sha256')
  for (const request of requests) {
    if (request.length > 1) outer.update(createHash('sha256').update(request).digest())
  }
  return outer.digest()
}

export const EMPTY_REQUESTS_HASH: Hash = requestsHash([])
