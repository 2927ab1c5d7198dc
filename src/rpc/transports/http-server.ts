// What every HTTP server of the node needs, whatever it serves.

import { createServer, type IncomingMessage, type RequestListener, type ServerResponse } from 'node:http'
import { type AddressInfo, isIPv6, type ListenOptions, type Server, type Socket } from 'node:net'
import type { Duplex } from 'node:stream'
import { ByteCollector } from '../../runtime/byte-collector.ts'
import { codeOf, KeelsonError, messageOf } from '../../runtime/errors.ts'
import { SECOND_MS } from '../../runtime/units.ts'

/** Leaves file descriptors for peers and the database. */
const MAX_CONNECTIONS = 2048
/** geth's figures: for a request to arrive whole, and for an idle connection to be kept. */
export const REQUEST_TIMEOUT_MS = 30 * SECOND_MS
const IDLE_TIMEOUT_MS = 120 * SECOND_MS
/** Node looks for requests that are late only this often, and by default every 30 s. */
const TIMEOUT_CHECK_MS = SECOND_MS / 2

/** Requests sent behind one that is not answered yet. Clients seldom send any, and load testers about ten. */
export const MAX_PIPELINED_REQUESTS = 16

export type UpgradeListener = (request: IncomingMessage, socket: Duplex, head: Buffer) => void

export interface HttpServerOptions {
  readonly host: string
  /** 0 picks a free one. */
  readonly port: number
  /** The flag that sets the port, for messages: `--http.port`. */
  readonly portFlag: string
  readonly onRequest: RequestListener
  readonly onUpgrade?: UpgradeListener | undefined
}

export interface Listener {
  /** Ends its connections too. */
  close(): Promise<void>
}

export interface HttpServer extends Listener {
  /** `HOST:PORT` as it stands in a URL, with the real port. */
  readonly authority: string
}

/** Binds before it returns, if `address` is a path. */
export function listen(server: Server, address: ListenOptions): Promise<Listener> {
  const sockets = new Set<Socket>()
  server.maxConnections = MAX_CONNECTIONS
  server.on('connection', (socket) => {
    sockets.add(socket)
    socket.on('error', () => socket.destroy()).once('close', () => sockets.delete(socket))
  })
  const close = (): Promise<void> =>
    new Promise((closed) => {
      server.close(() => closed())
      for (const socket of sockets) socket.destroy()
    })
  return new Promise((resolve, reject) => server.on('error', reject).listen(address, () => resolve({ close })))
}

/** Node reads on for as long as nothing has been written, so one connection could pile up any number of requests. */
function limitPipelining(onRequest: RequestListener): RequestListener {
  const waiting = new WeakMap<Socket, number>()
  return (request, response) => {
    const { socket } = request
    // A response is given the socket when its turn comes.
    if (!response.socket) {
      const count = (waiting.get(socket) ?? 0) + 1
      waiting.set(socket, count)
      if (count > MAX_PIPELINED_REQUESTS) return void socket.destroy()
      response.once('socket', () => waiting.set(socket, (waiting.get(socket) ?? 1) - 1))
    }
    onRequest(request, response)
  }
}

/** Throws `PORT_IN_USE` or `CANNOT_LISTEN`. */
export async function startHttpServer(options: HttpServerOptions): Promise<HttpServer> {
  const { host, port, portFlag, onRequest, onUpgrade } = options
  // Node takes an empty host for every address, and a script with an unset variable gives one.
  if (host === '') throw new KeelsonError('CANNOT_LISTEN', `${portFlag.replace(/port$/, 'addr')} is empty: give an IP`)
  const server = createServer({
    requestTimeout: REQUEST_TIMEOUT_MS,
    keepAliveTimeout: IDLE_TIMEOUT_MS,
    connectionsCheckingInterval: TIMEOUT_CHECK_MS,
  })
  server.on('request', limitPipelining(onRequest))
  if (onUpgrade) server.on('upgrade', onUpgrade)
  const { close } = await listen(server, { host, port }).catch((cause) => {
    throw codeOf(cause) === 'EADDRINUSE'
      ? new KeelsonError('PORT_IN_USE', `port ${port} on ${host} is in use: choose another with ${portFlag}`, { cause })
      : new KeelsonError(
          'CANNOT_LISTEN',
          `cannot listen on ${host} port ${port} (${messageOf(cause)}): check ${portFlag} and its address`,
          { cause },
        )
  })
  const bound = server.address() as AddressInfo
  return { close, authority: `${isIPv6(bound.address) ? `[${bound.address}]` : bound.address}:${bound.port}` }
}

export function respond(response: ServerResponse, status: number, body: string, type = 'text/plain'): void {
  const bytes = Buffer.byteLength(body)
  response.writeHead(status, { 'content-type': type, 'content-length': bytes })
  // One byte a character means ASCII, which is copied rather than encoded.
  response.end(body, bytes === body.length ? 'latin1' : 'utf8')
}

/**
 * Calls back with undefined as soon as the body is known to be too large, or `mayKeep` refuses a piece of it, and never if
 * the client goes away.
 */
export function readBody(
  request: IncomingMessage,
  maxBytes: number,
  done: (body: Buffer | undefined) => void,
  mayKeep?: (bytes: number) => boolean,
): void {
  const body = new ByteCollector()
  const finish = (): void => done(body.join())
  const refuse = (): void => {
    request.off('data', keep).off('end', finish).resume()
    done(undefined)
  }
  const keep = (chunk: Buffer): void => {
    if (body.length + chunk.length > maxBytes || mayKeep?.(chunk.length) === false) refuse()
    else body.add(chunk)
  }
  if (Number(request.headers['content-length']) > maxBytes) refuse()
  else request.on('data', keep).on('end', finish)
}
