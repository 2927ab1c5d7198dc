import { defineService } from '../../plugin/services.ts'
import type { Bytes } from '../../primitives/bytes.ts'

/** Offered by the plugin `block-gossip`. Give `publish` each block that this node sealed, once it is imported. */
export const BlockPublisher = defineService<{ publish(rawBlock: Bytes): void }>('block-publisher')
