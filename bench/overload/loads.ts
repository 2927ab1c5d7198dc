import { toHex, toQuantity } from '../../src/primitives/bytes.ts'
import { BURNER, STORED_BLOCKS } from './chain.ts'

export interface Load {
  readonly transport: 'http' | 'ws' | 'ipc'
  /** Is sent once, and its result given to `request`. */
  readonly opening?: string
  /** Is sent again whenever it has been answered. */
  readonly request?: (opened: unknown) => string
  /** Each request comes on a new connection, or no reply is ever read. */
  readonly manner?: 'reconnects' | 'never reads'
}

export const callText = (method: string, ...params: unknown[]): string =>
  JSON.stringify({ jsonrpc: '2.0', id: 1, method, params })

const batchOf = (count: number, method: string, ...rest: unknown[]): string =>
  `[${Array.from({ length: count }, (_, index) => callText(method, toQuantity(1 + (index % STORED_BLOCKS)), ...rest))}]`

const BLOCKS = batchOf(1000, 'eth_getBlockByNumber', true)
const RECEIPTS = batchOf(20, 'eth_getBlockReceipts')
const HEAVY_CALL = callText('eth_call', { to: toHex(BURNER.address) }, 'latest')
const TRACE = callText('debug_traceCall', { to: toHex(BURNER.address), gas: toQuantity(1_000_000) }, 'latest')
const LOGS = callText('eth_getLogs', { fromBlock: '0x1', toBlock: toQuantity(STORED_BLOCKS) })

export const LOADS: Readonly<Record<string, Load>> = {
  'batches of blocks': { transport: 'http', request: () => BLOCKS },
  subscribers: { transport: 'ws', opening: callText('eth_subscribe', 'logs', {}) },
  'heavy calls': { transport: 'http', request: () => HEAVY_CALL, manner: 'reconnects' },
  'large getLogs': { transport: 'http', request: () => LOGS },
  'receipts over WebSocket': { transport: 'ws', request: () => RECEIPTS },
  traces: { transport: 'http', request: () => TRACE },
  filters: {
    transport: 'http',
    opening: callText('eth_newFilter', {}),
    request: (id) => callText('eth_getFilterChanges', id),
  },
  'txpool_content over IPC': { transport: 'ipc', request: () => callText('txpool_content') },
  'unread replies': { transport: 'http', request: () => BLOCKS, manner: 'never reads' },
}
