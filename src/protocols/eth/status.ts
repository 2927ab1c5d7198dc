import { PeerFault } from '../../p2p/disconnect.ts'
import { type Bytes, copyOf, type Hash, isZero, toHex } from '../../primitives/bytes.ts'
import type { BlockId } from '../../primitives/header.ts'
import { type RlpReader, readList } from '../../primitives/rlp-decode.ts'
import { encodeRlp, type RlpValue } from '../../primitives/rlp-encode.ts'
import { forkIdItems, readForkId } from './fork-id.ts'
import type { ForkId, PeerHead } from './types.ts'
import type { Dialect } from './versions.ts'

export interface LocalStatus {
  readonly networkId: bigint
  readonly genesis: Hash
  readonly forkId: ForkId
  readonly head: BlockId
  readonly totalDifficulty: bigint
  readonly earliestBlock: number
}

/** The blocks that a peer says it has. */
export interface Holdings {
  readonly head: PeerHead
  readonly earliestBlock: number
}

export const blockRangeItems = (earliestBlock: number, head: BlockId): RlpValue[] => [
  earliestBlock,
  head.number,
  head.hash,
]

export function readBlockRange(fields: RlpReader): Holdings {
  const earliestBlock = fields.number()
  const head = { number: fields.number(), hash: copyOf(fields.hash()), totalDifficulty: undefined }
  if (earliestBlock > head.number || isZero(head.hash)) {
    throw new PeerFault('misbehaved', 'BAD_BLOCK_RANGE', 'it announced an impossible range of blocks')
  }
  return { head, earliestBlock }
}

export function encodeStatus(dialect: Dialect, status: LocalStatus): Bytes {
  const { networkId, genesis, head, totalDifficulty } = status
  const forkId = dialect.forkId ? [forkIdItems(status.forkId)] : []
  return encodeRlp(
    dialect.blockRange
      ? [dialect.version, networkId, genesis, ...forkId, ...blockRangeItems(status.earliestBlock, head)]
      : [dialect.version, networkId, totalDifficulty, head.hash, genesis, ...forkId],
  )
}

function readHeadWithDifficulty(fields: RlpReader): Holdings {
  return { head: { totalDifficulty: fields.uint(), hash: copyOf(fields.hash()), number: undefined }, earliestBlock: 0 }
}

/** Reads a peer's status. Throws a `PeerFault` if it is on another chain. */
export function checkStatus(
  dialect: Dialect,
  payload: Bytes,
  ours: LocalStatus,
  acceptsForkId: (remote: ForkId) => boolean,
): Holdings {
  const differs = (code: string, what: string, theirs: unknown, own: unknown): PeerFault =>
    new PeerFault('useless', code, `it has a different ${what} (${theirs}; ours is ${own})`)
  const fields = readList(payload)
  const version = fields.number()
  if (version !== dialect.version) throw differs('WRONG_VERSION', 'eth version', version, dialect.version)
  const networkId = fields.uint64()
  if (networkId !== ours.networkId) throw differs('WRONG_NETWORK', 'network ID', networkId, ours.networkId)
  const holdings = dialect.blockRange ? undefined : readHeadWithDifficulty(fields)
  const genesis = fields.hash()
  const brief = (hash: Hash): string => toHex(hash.subarray(0, 8))
  if (!genesis.equals(ours.genesis)) throw differs('WRONG_GENESIS', 'genesis', brief(genesis), brief(ours.genesis))
  const forkId = dialect.forkId ? readForkId(fields) : undefined
  if (forkId && !acceptsForkId(forkId)) {
    const show = ({ hash, next }: ForkId): string => `${toHex(hash)}, next at ${next}`
    throw differs('WRONG_FORK', 'fork schedule', show(forkId), show(ours.forkId))
  }
  return holdings ?? readBlockRange(fields)
}
