// The clients of one load, in a process of their own so that they do not delay the measuring. It prints how many bytes
// they read, and ends by itself.
import { once } from 'node:events'
import { Agent, request as httpRequest } from 'node:http'
import { connect } from 'node:net'
import { setTimeout as pause } from 'node:timers/promises'
import { WebSocket } from 'ws'
import { expectDefined } from '../../src/runtime/errors.ts'
import { LOADS, type Load } from './loads.ts'

export interface CrowdOrder {
  readonly load: string
  readonly clients: number
  readonly durationMs: number
  readonly endpoints: Readonly<Record<Load['transport'], string>>
}

/** Gives the start of the reply. */
type Ask = (text: string) => Promise<Buffer | undefined>

const RETRY_MS = 100

const { load: name, clients, durationMs, endpoints }: CrowdOrder = JSON.parse(process.argv[2] ?? '')
const load = expectDefined(LOADS[name], 'the load')
let readBytes = 0

function overHttp(): Ask {
  const agent = new Agent({ keepAlive: load.manner !== 'reconnects' })
  return async (text) => {
    const outgoing = httpRequest(endpoints.http, {
      method: 'POST',
      agent,
      headers: { 'content-type': 'application/json' },
    })
    const [response] = await once(outgoing.on('error', () => {}).end(text), 'response')
    if (load.manner === 'never reads') await pause(durationMs)
    let first: Buffer | undefined
    for await (const chunk of response) {
      first ??= chunk
      readBytes += chunk.length
    }
    return first
  }
}

async function overWebSocket(): Promise<Ask> {
  const socket = new WebSocket(endpoints.ws, { skipUTF8Validation: true }).on('error', () => {})
  socket.on('message', (message: Buffer) => (readBytes += message.length))
  await once(socket, 'open')
  return async (text) => {
    socket.send(text)
    return (await once(socket, 'message'))[0]
  }
}

function overIpc(): Ask {
  const socket = connect(endpoints.ipc).on('error', () => {})
  socket.on('data', (chunk) => {
    readBytes += chunk.length
    if (chunk.at(-1) === '\n'.charCodeAt(0)) socket.emit('reply')
  })
  return async (text) => {
    socket.write(text)
    await once(socket, 'reply')
    return undefined
  }
}

async function converse(): Promise<void> {
  const ask = await { http: overHttp, ws: overWebSocket, ipc: overIpc }[load.transport]()
  const opened = load.opening && JSON.parse(String(await ask(load.opening))).result
  while (load.request) await ask(load.request(opened))
}

async function client(): Promise<void> {
  while (await converse().catch(() => true)) await pause(RETRY_MS)
}

for (let count = 0; count < clients; count++) void client()
await pause(durationMs)
process.stdout.write(String(readBytes), () => process.exit())
