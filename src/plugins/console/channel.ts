// The client's end of each transport.
import { once } from 'node:events'
import { request as httpRequest } from 'node:http'
import { request as httpsRequest } from 'node:https'
import { connect } from 'node:net'
import { text as readText } from 'node:stream/consumers'
import { JsonSplitter } from '../../rpc/transports/json-splitter.ts'
import { type Deferred, deferred } from '../../runtime/deferred.ts'

export interface RpcRequest {
  readonly jsonrpc: '2.0'
  readonly id: number
  readonly method: string
  readonly params: unknown
}

export interface RpcReply {
  readonly id: number
  readonly result?: unknown
  readonly error?: { readonly code: number; readonly message: string; readonly data?: unknown }
}

/** Rejects if the connection fails. */
export type Channel = (request: RpcRequest) => Promise<RpcReply>

function httpChannel(url: string): Channel {
  const send = url.startsWith('https:') ? httpsRequest : httpRequest
  return async (request) => {
    const outgoing = send(url, { method: 'POST', headers: { 'content-type': 'application/json' } })
    const [response] = await once(outgoing.end(JSON.stringify(request)), 'response')
    const body = await readText(response)
    if (response.statusCode !== 200) throw new Error(`HTTP ${response.statusCode}: ${body.slice(0, 200).trim()}`)
    return JSON.parse(body)
  }
}

/** Matches replies to requests on a lasting connection. */
function conversation(write: (text: string) => void) {
  const waiting = new Map<number, Deferred<RpcReply>>()
  let failure: Error | undefined
  const channel: Channel = (request) => {
    if (failure) return Promise.reject(failure)
    const reply = deferred<RpcReply>()
    waiting.set(request.id, reply)
    write(JSON.stringify(request))
    return reply.promise.finally(() => waiting.delete(request.id))
  }
  function end(error: unknown): void {
    failure ??= error instanceof Error ? error : new Error('the node closed the connection')
    for (const reply of waiting.values()) reply.reject(failure)
  }
  function receive(text: string): void {
    try {
      const reply: RpcReply = JSON.parse(text)
      waiting.get(reply.id)?.resolve(reply)
    } catch {
      end(new Error('it does not speak JSON-RPC'))
    }
  }
  return { channel, receive, end }
}

async function webSocketChannel(url: string): Promise<Channel> {
  const { WebSocket } = await import('ws')
  const socket = new WebSocket(url, { maxPayload: 0 })
  const { channel, receive, end } = conversation((text) => socket.send(text))
  socket.on('message', (data) => receive(data.toString()))
  await once(socket.on('error', end).on('close', end), 'open')
  return channel
}

async function ipcChannel(path: string): Promise<Channel> {
  const socket = connect(path)
  const splitter = new JsonSplitter(Number.POSITIVE_INFINITY)
  const { channel, receive, end } = conversation((text) => socket.write(`${text}\n`))
  socket.on('data', (chunk) => [...splitter.push(chunk)].forEach(receive))
  await once(socket.on('error', end).on('close', end), 'connect')
  return channel
}

export async function openChannel(endpoint: string): Promise<Channel> {
  if (/^https?:\/\//.test(endpoint)) return httpChannel(endpoint)
  return /^wss?:\/\//.test(endpoint) ? webSocketChannel(endpoint) : ipcChannel(endpoint)
}
