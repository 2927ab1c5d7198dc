import type { Relay } from '../../light/relay.ts'
import { defineService } from '../../plugin/services.ts'

/** Offered by the plugin `light`. */
export const TxRelay = defineService<Relay>('tx-relay')
