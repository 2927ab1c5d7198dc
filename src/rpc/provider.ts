import { EventEmitter } from 'node:events'
import type { Log } from '../runtime/log.ts'
import { RpcCode, RpcError } from './errors.ts'
import type { RpcConnection, RpcDispatcher } from './types.ts'

export interface RequestArguments {
  readonly method: string
  readonly params?: unknown
}

/** A notification. Its `type` is `eth_subscription`, or the like for another family. */
export interface ProviderMessage {
  readonly type: string
  readonly data: { readonly subscription: string; readonly result: unknown }
}

/** EIP-1193, which viem's `custom` and ethers' `BrowserProvider` take. */
export interface Provider {
  request<Result = unknown>(request: RequestArguments): Promise<Result>
  on(event: 'message', listener: (message: ProviderMessage) => void): this
  on<Value>(event: string, listener: (value: Value) => void): this
  removeListener<Value>(event: string, listener: (value: Value) => void): this
}

/** The code that EIP-1193 gives to a provider that has lost its chain. */
const DISCONNECTED = 4900

export class InProcessProvider extends EventEmitter {
  private readonly connection: RpcConnection
  private connected = true

  constructor(dispatcher: RpcDispatcher, log: Log) {
    super()
    this.connection = dispatcher.connect({
      transport: 'in-process',
      authenticated: true,
      notify: ({ method, params }) => {
        // This runs in the middle of the node's own work.
        try {
          this.emit('message', { type: method, data: params })
        } catch (error) {
          log.error('A listener for messages failed', { error })
        }
      },
    })
  }

  readonly request = async <Result>({ method, params }: RequestArguments): Promise<Result> => {
    if (!this.connected) throw new RpcError(DISCONNECTED, 'the node has stopped')
    if (typeof method !== 'string') throw new RpcError(RpcCode.invalidRequest, '"method" must be a string')
    const list = params ?? []
    if (!Array.isArray(list)) throw new RpcError(RpcCode.invalidParams, '"params" must be an array')
    return (await this.connection.call(method, list)) as Result
  }

  disconnect(): void {
    this.connected = false
    this.connection.close()
    this.emit('disconnect', new RpcError(DISCONNECTED, 'the node has stopped'))
  }
}
