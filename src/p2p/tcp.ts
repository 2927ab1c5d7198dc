import { lookup } from 'node:dns/promises'
import { once } from 'node:events'
import { type AddressInfo, connect, createServer, type Socket } from 'node:net'
import type { Environment } from '../runtime/environment.ts'
import { messageOf } from '../runtime/errors.ts'
import { unmapIp } from './address.ts'
import { acceptHandshake, initiateHandshake } from './rlpx/handshake.ts'
import { createRlpxPipe } from './rlpx/pipe.ts'
import { SocketStream } from './rlpx/socket-stream.ts'
import type { Connection, Transport } from './types.ts'
import { bindUdp } from './udp.ts'

function rlpxConnection(socket: Socket, { clock, random }: Environment): Connection {
  const stream = new SocketStream(socket)
  let authenticated = false
  return {
    local: { ip: unmapIp(socket.localAddress ?? ''), port: socket.localPort ?? 0 },
    remote: { ip: unmapIp(socket.remoteAddress ?? ''), port: socket.remotePort ?? 0 },
    async authenticate(ourKey, theirKey) {
      const secrets = await (theirKey
        ? initiateHandshake(stream, ourKey, theirKey, random)
        : acceptHandshake(stream, ourKey, random))
      authenticated = true
      return createRlpxPipe(stream, secrets)
    },
    close: () => void (authenticated ? stream.closeGently(clock) : socket.destroy()),
  }
}

/** Real sockets: RLPx over TCP, and UDP for discovery. */
export function tcpTransport(env: Environment): Transport {
  return {
    async listen({ ip, port }, accept) {
      // A socket that was reset before we took it has no address.
      const server = createServer((socket) =>
        socket.remoteAddress ? accept(rlpxConnection(socket, env)) : socket.destroy(),
      )
      await once(server.listen(port, ip), 'listening')
      server.on('error', (error) => env.log.warn('Could not accept a connection', { error: messageOf(error) }))
      const bound = server.address() as AddressInfo
      return { endpoint: { ip: bound.address, port: bound.port }, close: () => void server.close() }
    },
    async dial({ ip, port }, signal) {
      signal.throwIfAborted()
      const socket = connect(port, ip)
      try {
        await once(socket, 'connect', { signal })
      } catch (error) {
        socket.destroy()
        throw signal.aborted ? signal.reason : error
      }
      return rlpxConnection(socket, env)
    },
    bindUdp: (endpoint, receive) => bindUdp(endpoint, receive, env.log),
    resolve: async (host) => (await lookup(host, { all: true })).map(({ address }) => address),
  }
}
