import type { NodeAddress } from '../../p2p/discovery/record.ts'
import { defineService } from '../../plugin/services.ts'
import type { RlpValue } from '../../primitives/rlp-encode.ts'

export interface DiscoveryApi {
  /** The UDP port that it listens on, or 0 if it has none. */
  readonly udpPort: number
  /** Says how others reach this node. It replaces what was said before. */
  setExternalAddress(address: Partial<NodeAddress>): void
  /** Adds an entry to the node's record, which may take 300 bytes in all. */
  setRecordEntry(key: string, value: RlpValue): void
}

export const Discovery = defineService<DiscoveryApi>('discovery')
