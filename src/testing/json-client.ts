import type { EventEmitter } from 'node:events'
import { toJsonData } from '../plugin/host/json-rpc.ts'
import { RpcError } from '../rpc/errors.ts'
import { deferred } from '../runtime/deferred.ts'
import type { TestNode } from './test-node.ts'

export type JsonClient = (method: string, params: readonly unknown[]) => Promise<unknown>

/** Calls the node in JSON text, as its owner does over IPC. Notifications are the node's `message` events. */
export function jsonClient(node: TestNode): JsonClient {
  const connection = node.parts.rpc.connect({
    transport: 'ipc',
    authenticated: true,
    notify({ method, params }) {
      const message = { type: method, data: toJsonData(params) }
      // A listener that throws must not do so in the middle of the node's work.
      queueMicrotask(() => (node as TestNode & EventEmitter).emit('message', message))
    },
  })
  void node.stopped.then(() => connection.close())
  return async (method, params) => {
    const reply = deferred<string | undefined>()
    await connection.handle(
      JSON.stringify({ jsonrpc: '2.0', id: 1, method, params: toJsonData(params) }),
      reply.resolve,
    )
    const { result, error } = JSON.parse(String(await reply.promise))
    if (error) throw new RpcError(error.code, error.message, error.data)
    return result
  }
}
