import { connect } from 'node:net'
import type { NodeInfo, PeerInfo } from '../../src/p2p/types.ts'
import type { Program } from './process.ts'

/** Benchmarks time a start by it. */
const READY_POLL_MS = 10

/** One request over a connection of its own. Both geth and Keelson end a reply with a newline. */
async function exchange(path: string, request: string): Promise<string> {
  const socket = connect(path).setEncoding('utf8')
  socket.write(`${request}\n`)
  let text = ''
  for await (const chunk of socket) {
    text += chunk
    if (text.endsWith('\n')) break
  }
  return text
}

async function callIpc(path: string, method: string, params: unknown[]): Promise<unknown> {
  const { result, error } = JSON.parse(await exchange(path, JSON.stringify({ jsonrpc: '2.0', id: 1, method, params })))
  if (error) throw Object.assign(new Error(`${method}: ${error.message}`), { code: error.code, data: error.data })
  return result
}

/** A geth or Keelson process, reached over its IPC socket, which serves every RPC family. */
export class RunningNode {
  readonly program: Program
  readonly datadir: string
  readonly ipcPath: string
  enode = ''

  constructor(program: Program, datadir: string, ipcPath: string) {
    this.program = program
    this.datadir = datadir
    this.ipcPath = ipcPath
  }

  async ready(): Promise<this> {
    const ask = (): Promise<NodeInfo | undefined> => this.rpc<NodeInfo>('admin_nodeInfo').catch(() => undefined)
    this.enode = ((await this.program.until('its IPC socket', ask, undefined, READY_POLL_MS)) as NodeInfo).enode
    return this
  }

  rpc<Result = unknown>(method: string, ...params: unknown[]): Promise<Result> {
    return callIpc(this.ipcPath, method, params) as Promise<Result>
  }

  /** From the text of a request to the text of its reply. */
  exchange(request: string): Promise<string> {
    return exchange(this.ipcPath, request)
  }

  /** The hash of its head block. */
  async head(): Promise<string> {
    return ((await this.rpc<NodeInfo>('admin_nodeInfo')).protocols.eth as { head: string }).head
  }

  async reaches(hash: string, patienceMs?: number): Promise<void> {
    await this.program.until(`block ${hash}`, async () => (await this.head()) === hash, patienceMs)
  }

  /** Dials the other node, and gives the version of eth that they agree on. */
  async connectTo(other: RunningNode): Promise<number | undefined> {
    const { id } = await other.rpc<NodeInfo>('admin_nodeInfo')
    await this.rpc('admin_addPeer', other.enode)
    return this.program.until(`a connection to ${other.program.name}`, async () => {
      const peer = (await this.rpc<PeerInfo[]>('admin_peers')).find((candidate) => candidate.id === id)
      return (peer?.protocols.eth as { version?: number } | undefined)?.version
    })
  }

  stop(signal?: NodeJS.Signals): Promise<void> {
    return this.program.stop(signal)
  }
}
