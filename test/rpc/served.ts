import { once } from 'node:events'
import { request } from 'node:http'
import { connect } from 'node:net'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { onTestFinished } from 'vitest'
import { WebSocket } from 'ws'
import { nodeForTest } from '../support/node.ts'
import { temporaryFolder } from '../support/temporary.ts'

export const servingSettings = () => ({
  http: true,
  'http.port': 0,
  ws: true,
  'ws.port': 0,
  ipcpath: join(temporaryFolder(), 'node.ipc'),
})

/** A node that serves every transport. `urls` has their real addresses. */
export async function servingNode(settings = {}, options = {}) {
  const node = await nodeForTest({ ...options, settings: { ...servingSettings(), ...settings } })
  return Object.assign(node, { urls: await node.call('rpc_endpoints') })
}

export const requestText = (method, ...params) => JSON.stringify({ jsonrpc: '2.0', id: 1, method, params })

export async function post(url, body, headers = {}, method = 'POST') {
  const outgoing = request(url, { method, agent: false, headers: { 'content-type': 'application/json', ...headers } })
  const [response] = await once(outgoing.end(body), 'response')
  outgoing.on('error', () => {})
  const reply = await text(response)
  const json = reply && response.headers['content-type'] === 'application/json' ? JSON.parse(reply) : undefined
  return { status: response.statusCode, headers: response.headers, text: reply, json }
}

/** `messages` fills as they come. Rejects with the status if the node refuses. */
export async function openWebSocket(url, headers = {}) {
  const socket = new WebSocket(url, { headers })
  onTestFinished(() => socket.terminate())
  const messages = []
  socket.on('message', (data) => messages.push(JSON.parse(data))).on('error', () => {})
  await once(socket, 'open')
  async function ask(method, ...params) {
    socket.send(requestText(method, ...params))
    return JSON.parse((await once(socket, 'message'))[0])
  }
  return { socket, messages, ask }
}

/** Writes the pieces, ends its side, and gives every reply. */
export async function overIpc(path, ...pieces) {
  const socket = connect(path)
  for (const piece of pieces) await new Promise((written) => socket.write(piece, written))
  const lines = (await text(socket.end())).trim().split('\n')
  return lines.map((line) => JSON.parse(line))
}
