// A load generator that is cheap enough not to hide the difference between two servers on the same cores.
import { once } from 'node:events'
import { connect } from 'node:net'

export interface Load {
  readonly requestsPerSecond: number
  readonly latenciesMs: readonly number[]
}

const HEAD_END = '\r\n\r\n'
const LAST_CHUNK = '\r\n0\r\n\r\n'
/** The `result` or `error` member starts within this much of a reply. */
const PEEK_BYTES = 512

/** Sends each request once the reply to the one before has come, until `next` gives none. */
async function converse(url: URL, next: () => Buffer | undefined, latenciesMs: number[]): Promise<void> {
  const socket = connect({ host: url.hostname, port: Number(url.port), noDelay: true })
  let startMs = 0
  let received = 0
  let expected = 0
  let tail = ''
  function send(): void {
    const request = next()
    received = 0
    startMs = performance.now()
    if (request) socket.write(request)
    else socket.destroy()
  }
  socket.on('connect', send).on('end', () => socket.destroy(new Error('the server closed a connection')))
  socket.on('data', (chunk) => {
    if (received === 0) {
      const start = chunk.toString('latin1', 0, PEEK_BYTES)
      if (!start.includes('"result"')) socket.destroy(new Error(`a request failed: ${start}`))
      expected = start.indexOf(HEAD_END) + HEAD_END.length + Number(/content-length: (\d+)/i.exec(start)?.[1])
    }
    received += chunk.length
    tail = (tail + chunk.toString('latin1', Math.max(0, chunk.length - LAST_CHUNK.length))).slice(-LAST_CHUNK.length)
    if (Number.isNaN(expected) ? tail !== LAST_CHUNK : received < expected) return
    latenciesMs.push(performance.now() - startMs)
    send()
  })
  await once(socket, 'close')
}

/** Posts the JSON-RPC bodies in turn, over and over, until the time is up. */
export async function applyLoad(
  url: URL,
  bodies: readonly string[],
  connections: number,
  durationMs: number,
): Promise<Load> {
  const head = `POST / HTTP/1.1\r\nhost: ${url.host}\r\ncontent-type: application/json\r\ncontent-length: `
  const requests = bodies.map((body) => Buffer.from(`${head}${body.length}${HEAD_END}${body}`))
  const latenciesMs: number[] = []
  const startMs = performance.now()
  let sent = 0
  const next = () => (performance.now() - startMs < durationMs ? requests[sent++ % requests.length] : undefined)
  await Promise.all(Array.from({ length: connections }, () => converse(url, next, latenciesMs)))
  return { requestsPerSecond: (1000 * latenciesMs.length) / (performance.now() - startMs), latenciesMs }
}
