import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import type { Clock } from '../../runtime/clock.ts'
import { SECOND_MS } from '../../runtime/units.ts'
import { NO_ROOM } from '../admission.ts'
import { clientOn } from './clients.ts'
import { admit, type Endpoint } from './endpoint.ts'
import { readBody, respond } from './http-server.ts'

/** A page can post other types to any site without asking first. */
const JSON_TYPE = /^application\/(json|json-rpc|jsonrequest)\s*(;|$)/i
const PREFLIGHT_LIFETIME_SECONDS = 600
/** geth's figure. Node has none, and would hold an unread response for as long as its connection lasts. */
export const RESPONSE_TIMEOUT_MS = 30 * SECOND_MS

function answerPreflight({ headers }: IncomingMessage, response: ServerResponse): void {
  response.writeHead(204, {
    'access-control-allow-methods': 'GET, POST',
    'access-control-allow-headers': headers['access-control-request-headers'] ?? 'content-type',
    'access-control-max-age': String(PREFLIGHT_LIFETIME_SECONDS),
  })
  response.end()
}

function sendReply(response: ServerResponse, text: string, clock: Clock): void {
  const { socket } = response.req
  respond(response, 200, text, 'application/json')
  if (response.writableFinished || socket.destroyed) return
  // A pipelined response waits for those before it, and its time starts with its turn.
  const watch = (): void => {
    const timer = clock.after(RESPONSE_TIMEOUT_MS, () => socket.destroy())
    response.once('close', () => timer.cancel())
  }
  if (response.socket) watch()
  else response.once('socket', watch)
}

const openOn = new WeakMap<Socket, Set<() => void>>()

/** A pipelined response that has not had its turn hears nothing of its socket closing. */
function onClosed(response: ServerResponse, close: () => void): void {
  const { socket } = response.req
  response.once('close', close)
  if (response.socket) return
  const open = openOn.get(socket) ?? new Set()
  if (!openOn.has(socket)) socket.once('close', () => open.forEach((end) => void end()))
  openOn.set(socket, open.add(close))
  response.once('close', () => open.delete(close))
}

function answerPost(endpoint: Endpoint, request: IncomingMessage, response: ServerResponse, clock: Clock): void {
  const { dispatcher, families, authenticate, maxRequestBytes } = endpoint
  const { socket } = request
  const connection = dispatcher.connect({
    transport: 'http',
    authenticated: authenticate !== undefined,
    families,
    client: clientOn(socket),
    drop: () => socket.destroy(),
  })
  const { holding } = connection
  const waitForClient = (isWaiting: boolean): void => {
    if (holding) holding.stalledSinceMs = isWaiting ? clock.monotonic() : undefined
  }
  let hasRoom = true
  const answerBody = (body: Buffer | undefined) => {
    if (!hasRoom) return respond(response.setHeader('retry-after', 1), 503, `${NO_ROOM.message}\n`)
    if (!body) return respond(response, 413, `request body too large: the limit is ${maxRequestBytes} bytes\n`)
    waitForClient(false)
    void connection.handle(body.toString(), (text = '') => {
      holding?.add(text.length)
      waitForClient(true)
      sendReply(response, text, clock)
    })
  }
  onClosed(response, () => connection.close())
  waitForClient(true)
  readBody(request, maxRequestBytes, answerBody, (bytes) => (hasRoom = holding?.take(bytes) ?? true))
}

function route(endpoint: Endpoint, request: IncomingMessage, response: ServerResponse, clock: Clock): void {
  const { method, headers } = request
  if (headers.origin !== undefined) {
    response.setHeader('access-control-allow-origin', headers.origin).setHeader('vary', 'Origin')
  }
  if (method === 'POST') {
    if (JSON_TYPE.test(headers['content-type'] ?? '')) answerPost(endpoint, request, response, clock)
    else respond(response, 415, 'invalid content type, only application/json is supported\n')
  } else if (method === 'OPTIONS') answerPreflight(request, response)
  // Load balancers probe with an empty request, which geth answers in the same way.
  else if (method === 'GET' || method === 'HEAD') respond(response, 200, '')
  else respond(response, 405, 'method not allowed\n')
}

export function httpHandler(endpoint: Endpoint, clock: Clock): RequestListener {
  return (request, response) =>
    admit(endpoint, request, (denial) => {
      if (denial) respond(response, denial.status, `${denial.reason}\n`)
      else route(endpoint, request, response, clock)
    })
}
