import { chmodSync, lstatSync, mkdirSync, rmSync } from 'node:fs'
import { connect, createServer, type Server, type Socket } from 'node:net'
import { dirname } from 'node:path'
import { isMainThread } from 'node:worker_threads'
import type { Environment } from '../../runtime/environment.ts'
import { codeOf, KeelsonError, messageOf } from '../../runtime/errors.ts'
import { MiB } from '../../runtime/units.ts'
import { failure } from '../envelope.ts'
import { RpcCode, RpcError } from '../errors.ts'
import type { RpcDispatcher } from '../types.ts'
import { clientOn } from './clients.ts'
import { type Listener, listen } from './http-server.ts'
import { JsonSplitter } from './json-splitter.ts'
import { Session, type Wire } from './session.ts'

/** The system's limit. Node would cut a longer path short and listen there. */
const MAX_PATH_BYTES = process.platform === 'linux' ? 107 : 103
const MAX_IPC_REQUEST_BYTES = 32 * MiB

function serve(dispatcher: RpcDispatcher, socket: Socket, env: Environment): void {
  const wire: Wire = {
    send: (texts, sent) => socket.write(`${texts.join('\n')}\n`, sent),
    pause: () => socket.pause(),
    resume: () => socket.resume(),
    destroy: () => socket.destroy(),
  }
  const session = new Session(
    dispatcher,
    { transport: 'ipc', authenticated: true, client: clientOn(socket) },
    wire,
    env,
  )
  const splitter = new JsonSplitter(MAX_IPC_REQUEST_BYTES)
  socket.on('data', (chunk) => {
    try {
      for (const request of splitter.push(chunk)) session.receive(request)
      session.receivePart(splitter.partialBytes)
    } catch (error) {
      socket.pause()
      wire.send([failure(null, new RpcError(RpcCode.invalidRequest, messageOf(error)))], wire.destroy)
    }
  })
  socket.on('end', () => session.whenIdle(() => socket.end()))
  socket.on('close', () => session.close())
}

function isAbandoned(path: string): Promise<boolean> {
  return new Promise((resolve) => {
    const probe = connect(path, () => {
      probe.destroy()
      resolve(false)
    })
    probe.on('error', (error) => resolve(codeOf(error) === 'ECONNREFUSED'))
  })
}

/** Removes the socket that a crash left behind, and nothing else. Says whether there was one. */
export async function removeAbandonedSocket(path: string): Promise<boolean> {
  if (!lstatSync(path, { throwIfNoEntry: false })?.isSocket() || !(await isAbandoned(path))) return false
  rmSync(path)
  return true
}

async function clearPath(path: string): Promise<void> {
  if (Buffer.byteLength(path) > MAX_PATH_BYTES) throw new Error(`the path is longer than ${MAX_PATH_BYTES} bytes`)
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 })
  const found = lstatSync(path, { throwIfNoEntry: false })
  if (!found) return
  if (!found.isSocket()) throw new Error('a file that is not a socket is there')
  if (!(await removeAbandonedSocket(path))) throw new Error('another program is listening on it')
}

async function listenPrivately(server: Server, path: string): Promise<Listener> {
  await clearPath(path)
  // The mask closes the gap between making the socket and setting its mode. Only the main thread may set it.
  const mask = isMainThread ? process.umask(0o077) : undefined
  const listening = listen(server, { path })
  if (mask !== undefined) process.umask(mask)
  const listener = await listening
  chmodSync(path, 0o600)
  return listener
}

/** Serves every family to the node's own user. Throws `CANNOT_LISTEN`. */
export async function startIpcServer(path: string, dispatcher: RpcDispatcher, env: Environment): Promise<Listener> {
  const server = createServer({ allowHalfOpen: true }, (socket) => serve(dispatcher, socket, env))
  try {
    return await (process.platform === 'win32' ? listen(server, { path }) : listenPrivately(server, path))
  } catch (cause) {
    const message = `cannot open the IPC socket ${path}: ${messageOf(cause)}; use --ipcpath or --ipcdisable`
    throw new KeelsonError('CANNOT_LISTEN', message, { cause })
  }
}
