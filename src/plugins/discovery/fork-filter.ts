import type { DiscoveryParts } from '../../p2p/discovery/discovery.ts'
import { readEntry } from '../../p2p/discovery/record.ts'
import { toHex } from '../../primitives/bytes.ts'
import type { RlpValue } from '../../primitives/rlp-encode.ts'
import { forkIdItems, readForkId } from '../../protocols/eth/fork-id.ts'
import type { Eth, ForkId } from '../../protocols/eth/types.ts'

export const ETH_ENTRY = 'eth'

/** A list, so that later versions can add to it. */
export const ethEntryOf = (forkId: ForkId): RlpValue => [forkIdItems(forkId)]

const describe = ({ hash, next }: ForkId): string => toHex(hash) + (next > 0n ? ` (next fork at ${next})` : '')

export function forkFilter(eth: Pick<Eth, 'forkId' | 'acceptsForkId'>): DiscoveryParts['objection'] {
  return (record, source) => {
    const theirs = readEntry(record, ETH_ENTRY, (reader) => readForkId(reader.list()))
    // Elsewhere the handshake decides, but v5 is shared with consensus clients and other networks altogether.
    if (!theirs) return source === 'v5' ? 'their records have no eth entry' : undefined
    if (eth.acceptsForkId(theirs)) return undefined
    return `they have another genesis or other forks, with fork ID ${describe(theirs)} to our ${describe(eth.forkId())}`
  }
}
