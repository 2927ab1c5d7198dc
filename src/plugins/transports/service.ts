import { defineService } from '../../plugin/index.ts'

/** Where the node really listens, which matters when a port was given as 0. Undefined for what is off. */
export interface RpcAddresses {
  readonly http: string | undefined
  readonly ws: string | undefined
  readonly ipc: string | undefined
  /** The Engine API, over HTTP or WebSocket. */
  readonly authrpc: string | undefined
}

/** The method `rpc_endpoints` gives the same to the node's owner. */
export const RpcEndpoints = defineService<RpcAddresses>('rpc.endpoints')
