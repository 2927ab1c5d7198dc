import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { fileURLToPath } from 'node:url'
import { openChannel } from '../../src/plugins/console/channel.ts'
import { DEFAULT_IPC_NAME } from '../../src/rpc/transports/ipc-path.ts'
import { deferred } from '../../src/runtime/deferred.ts'
import { expectDefined } from '../../src/runtime/errors.ts'
import { builtFile } from '../../src/runtime/package-files.ts'

export type Call = <Result = unknown>(method: string, ...params: unknown[]) => Promise<Result>

export interface Member {
  readonly name: string
  readonly pid: number
  readonly enode: string
  readonly overHttp: Call
  readonly overIpc: Call
}

export interface Devnet {
  readonly genesis: string
  readonly webSocket: string
  /** The first signer comes first. */
  readonly members: readonly Member[]
  /** The warnings and errors that its nodes have logged. */
  readonly complaints: readonly string[]
  stop(): Promise<void>
}

const NODES = 5

async function callerOf(endpoint: string): Promise<Call> {
  const channel = await openChannel(endpoint)
  let id = 0
  return async <Result>(method: string, ...params: unknown[]) => {
    const { result, error } = await channel({ jsonrpc: '2.0', id: ++id, method, params })
    if (error) throw new Error(`${method}: ${error.message}`)
    return result as Result
  }
}

/** Runs `keelson devnet` in the folder, with the probe in every thread. */
export async function startDevnet(folder: string): Promise<Devnet> {
  const flags = ['--datadir', folder, '--period', '1', '--http.port', '0', '--dashboard.port', '0']
  const child = spawn(process.execPath, [fileURLToPath(builtFile('cli/main.js')), 'devnet', ...flags], {
    stdio: ['ignore', 'pipe', 'pipe'],
    env: {
      ...process.env,
      KEELSON_SOAK_FOLDER: folder,
      NODE_OPTIONS: `--import=${new URL('probe.js', import.meta.url)}`,
    },
  })
  const closed = once(child, 'close')
  let banner = ''
  child.stdout.on('data', (data) => (banner += data))
  const complaints: string[] = []
  const started: string[][] = []
  const allStarted = deferred<void>()
  createInterface({ input: child.stderr }).on('line', (line) => {
    const member = /Node started +node=(\S+) pid=(\d+) rpc=(\S+)/.exec(line)
    if (member && started.push(member.slice(1)) === NODES) allStarted.resolve()
    if (!line.startsWith('INFO')) complaints.push(line)
  })
  void closed.then(() => allStarted.reject(new Error(`the devnet ended: ${complaints.join('; ')}`)))
  await allStarted.promise

  async function memberOf([name = '', pid, url = '']: string[]): Promise<Member> {
    const overIpc = await callerOf(join(folder, 'devnet', name, DEFAULT_IPC_NAME))
    const { enode } = await overIpc<{ enode: string }>('admin_nodeInfo')
    return { name, pid: Number(pid), enode, overIpc, overHttp: await callerOf(url) }
  }
  return {
    genesis: join(folder, 'devnet', 'genesis.json'),
    webSocket: expectDefined(/ws:\/\/\S+/.exec(banner)?.[0], 'the WebSocket address'),
    members: await Promise.all(started.map(memberOf)),
    complaints,
    async stop() {
      child.kill('SIGINT')
      await closed
    },
  }
}
