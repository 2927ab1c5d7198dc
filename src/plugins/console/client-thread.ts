// Talks to the node while the console's own thread waits.
import { type MessagePort, workerData } from 'node:worker_threads'
import { codeOf, messageOf } from '../../runtime/errors.ts'
import { type Channel, openChannel, type RpcReply, type RpcRequest } from './channel.ts'

export interface ClientSetup {
  readonly endpoint: string
  readonly port: MessagePort
  /** Counts the messages sent to the console, which sleeps on it. */
  readonly sent: Int32Array
}

export interface ClientReply extends RpcReply {
  /** Why the node could not be reached. */
  readonly failure?: string
}

const { endpoint, port, sent }: ClientSetup = workerData
let channel: Promise<Channel> | undefined

async function ask(request: RpcRequest): Promise<ClientReply> {
  try {
    channel ??= openChannel(endpoint)
    return { ...(await (await channel)(request)), id: request.id }
  } catch (error) {
    // The next call connects again, so a console outlives a restart of its node.
    channel = undefined
    const isAbsent = codeOf(error) === 'ENOENT' || codeOf(error) === 'ECONNREFUSED'
    return { id: request.id, failure: isAbsent ? 'no node is listening there' : messageOf(error) }
  }
}

port.on('message', async (request: RpcRequest) => {
  port.postMessage(await ask(request))
  Atomics.add(sent, 0, 1)
  Atomics.notify(sent, 0)
})
