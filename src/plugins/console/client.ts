import { MessageChannel, receiveMessageOnPort, Worker } from 'node:worker_threads'
import { KeelsonError, RpcError } from '../../plugin/index.ts'
import { builtFile } from '../../runtime/package-files.ts'
import { MINUTE_MS } from '../../runtime/units.ts'
import type { RpcRequest } from './channel.ts'
import type { ClientReply, ClientSetup } from './client-thread.ts'

/** Longer than any limit of the node's own. */
const REPLY_TIMEOUT_MS = 5 * MINUTE_MS

/** Throws an `RpcError`, or `CANNOT_REACH_NODE`. */
export type Call = (method: string, params?: unknown) => unknown

/** Calls block until they are answered, so that `admin.peers.length` means what it does in geth's console. */
export function blockingClient(endpoint: string): Call {
  const { port1: port, port2 } = new MessageChannel()
  const sent = new Int32Array(new SharedArrayBuffer(Int32Array.BYTES_PER_ELEMENT))
  const workerData: ClientSetup = { endpoint, port: port2, sent }
  new Worker(builtFile('plugins/console/client-thread.js'), { workerData, transferList: [port2], execArgv: [] }).unref()
  let lastId = 0

  /** Replies to calls that Ctrl-C cut short are passed over. */
  function replyTo(id: number): ClientReply {
    for (;;) {
      const seen = Atomics.load(sent, 0)
      const reply: ClientReply | undefined = receiveMessageOnPort(port)?.message
      if (reply?.id === id) return reply
      if (!reply && Atomics.wait(sent, 0, seen, REPLY_TIMEOUT_MS) === 'timed-out') return { id, failure: 'no reply' }
    }
  }

  return (method, params = []) => {
    port.postMessage({ jsonrpc: '2.0', id: ++lastId, method, params } satisfies RpcRequest)
    const { result, error, failure } = replyTo(lastId)
    if (error) throw new RpcError(error.code, error.message, error.data)
    if (failure === undefined) return result
    // A URL may hold a password or a key.
    const shown = endpoint.includes('://') && URL.canParse(endpoint) ? new URL(endpoint).origin : endpoint
    throw new KeelsonError(
      'CANNOT_REACH_NODE',
      `cannot reach ${shown}: ${failure}; start the node, or check its endpoint`,
    )
  }
}
