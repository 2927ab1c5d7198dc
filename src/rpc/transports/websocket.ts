import { STATUS_CODES } from 'node:http'
import type { Duplex } from 'node:stream'
import type { WebSocket, WebSocketServer } from 'ws'
import { every } from '../../runtime/clock.ts'
import type { Environment } from '../../runtime/environment.ts'
import { SECOND_MS } from '../../runtime/units.ts'
import type { Denial } from './access.ts'
import { admit, type Endpoint } from './endpoint.ts'
import type { UpgradeListener } from './http-server.ts'
import { Session, type Wire } from './session.ts'

/** Keeps proxies from closing a quiet subscription, and lets TCP notice a client that has vanished. */
const PING_PERIOD_MS = 30 * SECOND_MS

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

function serve({ dispatcher, families, authenticate }: Endpoint, socket: WebSocket, env: Environment): void {
  const wire: Wire = {
    send: (text, sent) => socket.send(text, sent),
    pause: () => socket.pause(),
    resume: () => socket.resume(),
    destroy: () => socket.terminate(),
  }
  const caller = { transport: 'ws', authenticated: authenticate !== undefined, families } as const
  const session = new Session(dispatcher, caller, wire, env)
  const pings = every(env.clock, PING_PERIOD_MS, () => socket.ping())
  answerPings(socket)
  socket.on('message', (message) => session.receive(message.toString()))
  socket.on('error', (error) => env.log.debug('WebSocket client failed', { error }))
  socket.on('close', () => {
    pings.cancel()
    session.close()
  })
}

export function webSocketHandler(endpoint: Endpoint, env: Environment): UpgradeListener {
  let server: Promise<WebSocketServer> | undefined
  const options = { noServer: true, clientTracking: false, autoPong: false, maxPayload: endpoint.maxRequestBytes }
  return (request, socket, head) =>
    admit(endpoint, request, async (denial) => {
      if (denial) return refuse(socket, denial)
      server ??= import('ws').then((ws) => new ws.WebSocketServer(options))
      const upgrader = await server
      upgrader.handleUpgrade(request, socket, head, (webSocket) => serve(endpoint, webSocket, env))
    })
}
