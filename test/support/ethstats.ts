import { once } from 'node:events'
import { onTestFinished } from 'vitest'
import { WebSocketServer } from 'ws'

/** A loopback EthStats server that keeps what each name sent. It closes when the running test ends. */
export async function startStatsServer(secret) {
  const server = new WebSocketServer({ host: '127.0.0.1', port: 0, path: '/api' })
  await once(server, 'listening')
  const received = []
  const dropAll = () => {
    for (const client of server.clients) client.terminate()
  }
  server.on('connection', (socket) => {
    const emit = (...event) => socket.send(JSON.stringify({ emit: event }))
    let id: string | undefined
    socket.on('message', (data) => {
      const message = JSON.parse(String(data))
      const [event, payload] = message.emit ?? ['heartbeat', message]
      id ??= payload.id
      received.push({ id, event, payload })
      if (event === 'hello' && payload.secret !== secret) socket.close()
      else if (event === 'hello') emit('ready')
      else if (event === 'node-ping') emit('node-pong', { clientTime: payload.clientTime, serverTime: Date.now() })
    })
  })
  onTestFinished(() => {
    dropAll()
    server.close()
  })
  return {
    host: `127.0.0.1:${server.address().port}`,
    dropAll,
    /** The payloads of one node's events of one kind. */
    heard: (id, event) =>
      received.filter((entry) => entry.id === id && entry.event === event).map(({ payload }) => payload),
    tellAll(message) {
      for (const client of server.clients) client.send(JSON.stringify(message))
    },
  }
}
