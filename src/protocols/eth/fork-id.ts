// EIP-2124, with the forks by time of EIP-6122.
import { crc32 } from 'node:zlib'
import { fromBigInt } from '../../primitives/bytes.ts'
import type { ChainConfig } from '../../primitives/chain-config.ts'
import type { Header } from '../../primitives/header.ts'
import type { RlpReader } from '../../primitives/rlp-decode.ts'
import type { RlpValue } from '../../primitives/rlp-encode.ts'
import { expectDefined } from '../../runtime/errors.ts'
import type { ForkDispute, ForkId } from './types.ts'

type Moment = Pick<Header, 'number' | 'timestamp'>

export interface ForkSchedule {
  idAt(head: Moment): ForkId
  accepts(head: Moment, remote: ForkId): boolean
  /** Undefined for an ID that it accepts. */
  dispute(head: Moment, remote: ForkId): ForkDispute | undefined
  /** Whether the peer is in our era, and is to leave it at a fork that we do not have. */
  foretellsUnknownFork(head: Moment, remote: ForkId): boolean
}

/** Mainnet's launch. A remote `next` does not say which it is, and no chain has this many blocks. */
const EARLIEST_FORK_TIME = 1_438_269_973n

export const forkIdItems = ({ hash, next }: ForkId): RlpValue => [hash, next]

export function readForkId(reader: RlpReader): ForkId {
  return reader.record((fields) => ({ hash: fields.fixed(4), next: fields.uint64() }))
}

/** Forks at one point count once, and those active at genesis not at all. */
function distinctAfter(start: bigint, points: readonly (bigint | number | undefined)[]): bigint[] {
  const later = points.flatMap((point) => (point !== undefined && point > start ? [BigInt(point)] : []))
  return [...new Set(later)].sort((a, b) => (a < b ? -1 : 1))
}

export function forkSchedule(config: ChainConfig, genesis: Pick<Header, 'hash' | 'timestamp'>): ForkSchedule {
  const blocks = distinctAfter(0n, Object.values(config.forkBlocks))
  const times = distinctAfter(genesis.timestamp, [...Object.values(config.forkTimes), config.unsupportedFork?.time])
  let checksum = crc32(genesis.hash)
  /** The ID of each era, the last of which has no end. */
  const ids = [...blocks, ...times, 0n].map((next): ForkId => {
    const hash = fromBigInt(BigInt(checksum), 4)
    checksum = crc32(fromBigInt(next, 8), checksum)
    return { hash, next }
  })

  function eraOf(head: Moment): number {
    const byBlock = blocks.filter((block) => block <= head.number).length
    return byBlock < blocks.length ? byBlock : byBlock + times.filter((time) => time <= head.timestamp).length
  }

  const idAt = (head: Moment): ForkId => expectDefined(ids[eraOf(head)], 'the ID of an era')
  const isUnknown = (point: bigint): boolean => point !== 0n && ids.every(({ next }) => next !== point)

  function dispute(head: Moment, remote: ForkId): ForkDispute | undefined {
    const ours = eraOf(head)
    const theirs = ids.findIndex(({ hash }) => hash.equals(remote.hash))
    if (theirs < 0) {
      const next = BigInt(head.number + 1)
      const stopsHere = crc32(fromBigInt(next, 8), idAt(head).hash.readUInt32BE()) === remote.hash.readUInt32BE()
      return { lacking: 'we', at: stopsHere ? next : undefined, stopsHere }
    }
    // A peer that is behind must know of the fork that comes next for it. One that is ahead may be right.
    if (theirs > ours || (theirs < ours && remote.next === ids[theirs]?.next)) return undefined
    const hasPassed = remote.next <= (remote.next > EARLIEST_FORK_TIME ? head.timestamp : head.number)
    if (remote.next !== 0n && hasPassed && (theirs === ours || isUnknown(remote.next))) {
      return { lacking: 'we', at: remote.next, stopsHere: false }
    }
    return theirs === ours ? undefined : { lacking: 'they', at: ids[theirs]?.next, stopsHere: false }
  }

  return {
    idAt,
    dispute,
    accepts: (head, remote) => dispute(head, remote) === undefined,
    foretellsUnknownFork: (head, remote) => idAt(head).hash.equals(remote.hash) && isUnknown(remote.next),
  }
}
