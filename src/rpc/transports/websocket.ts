import { STATUS_CODES } from 'node:http'
import type { Socket } from 'node:net'
import type { Duplex } from 'node:stream'
import type { WebSocket, WebSocketServer } from 'ws'
import { every } from '../../runtime/clock.ts'
import type { Environment } from '../../runtime/environment.ts'
import { messageOf } from '../../runtime/errors.ts'
import { loadPackage } from '../../runtime/loading.ts'
import { SECOND_MS } from '../../runtime/units.ts'
import type { Denial } from './access.ts'
import { clientOn } from './clients.ts'
import { admit, type Endpoint } from './endpoint.ts'
import type { UpgradeListener } from './http-server.ts'
import { Session, type Wire } from './session.ts'
import { textFrames } from './text-frames.ts'

/** Keeps proxies from closing a quiet subscription, and lets TCP notice a client that has vanished. */
const PING_PERIOD_MS = 30 * SECOND_MS
/** What a client's ping or pong has besides its data. */
const CONTROL_HEADER_BYTES = 6

function refuse(socket: Duplex, { status, reason }: Denial): void {
  const head = `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\nconnection: close\r\ncontent-type: text/plain`
  socket.end(`${head}\r\n\r\n${reason}\n`, () => socket.destroy())
}

/** Pongs must not pile up behind a client that does not read. RFC 6455 lets the latest ping be the only one answered. */
export function answerPings(socket: WebSocket): void {
  let latest: Buffer | undefined
  const answer = (ping: Buffer): void =>
    socket.pong(ping, false, () => {
      if (latest && latest !== ping) answer(latest)
      else latest = undefined
    })
  socket.on('ping', (ping) => {
    if (!latest) answer(ping)
    latest = ping
  })
}

/** The library tells nothing of a message until it is whole, so this counts what goes into it. */
function reportParts(socket: WebSocket, raw: Socket, session: Session): void {
  let bytes = 0
  const discount = ({ length }: Buffer): void => {
    bytes = Math.max(0, bytes - CONTROL_HEADER_BYTES - length)
  }
  socket
    .on('message', () => (bytes = 0))
    .on('ping', discount)
    .on('pong', discount)
  raw.prependListener('data', ({ length }: Buffer) => (bytes += length)).on('data', () => session.receivePart(bytes))
}

function serve(
  { dispatcher, families, authenticate }: Endpoint,
  socket: WebSocket,
  raw: Socket,
  env: Environment,
): void {
  const wire: Wire = {
    // Without compression the library writes each frame at once, so these never come inside one of its own.
    send: (texts, sent) =>
      socket.readyState === socket.OPEN ? raw.write(textFrames(texts), sent) : setImmediate(sent),
    pause: () => socket.pause(),
    resume: () => socket.resume(),
    destroy: () => socket.terminate(),
  }
  const caller = {
    transport: 'ws',
    authenticated: authenticate !== undefined,
    families,
    client: clientOn(raw),
  } as const
  const session = new Session(dispatcher, caller, wire, env)
  const pings = every(env.clock, PING_PERIOD_MS, () => socket.ping())
  answerPings(socket)
  reportParts(socket, raw, session)
  socket.on('message', (message) => session.receive(message.toString()))
  socket.on('error', (error) => env.log.debug('WebSocket client failed', { error }))
  socket.on('close', () => {
    pings.cancel()
    session.close()
  })
}

export function webSocketHandler(endpoint: Endpoint, env: Environment): UpgradeListener {
  let server: WebSocketServer | undefined
  const options = { noServer: true, clientTracking: false, autoPong: false, maxPayload: endpoint.maxRequestBytes }
  return (request, socket, head) =>
    admit(endpoint, request, (denial) => {
      if (denial) return refuse(socket, denial)
      try {
        server ??= new (loadPackage<typeof import('ws')>('ws').WebSocketServer)(options)
      } catch (error) {
        return refuse(socket, { status: 503, reason: messageOf(error) })
      }
      server.handleUpgrade(request, socket, head, (webSocket) => serve(endpoint, webSocket, request.socket, env))
    })
}
