import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { resolve } from 'node:path'
import { setTimeout as pause } from 'node:timers/promises'

const POLL_MS = 100
const PATIENCE_MS = 110_000

export async function callHttp(url, method, ...params) {
  const body = JSON.stringify({ jsonrpc: '2.0', id: 1, method, params })
  const response = await fetch(url, { method: 'POST', headers: { 'content-type': 'application/json' }, body })
  const { result, error } = await response.json()
  if (error) throw new Error(`${method}: ${error.message}`)
  return result
}

/** Runs `keelson devnet` on free ports. The caller must `stop` it. */
export function spawnDevnet(...flags) {
  const args = [resolve('dist/cli/main.js'), 'devnet', '--http.port', '0', '--dashboard.port', '0', ...flags]
  const child = spawn(process.execPath, args)
  const closed = once(child, 'close')
  let hasClosed = false
  void closed.then(() => (hasClosed = true))
  const devnet = {
    output: '',
    /** Polls until the probe gives something, and fails with the log if it never does. */
    async until(probe) {
      for (const deadlineMs = Date.now() + PATIENCE_MS; !hasClosed && Date.now() < deadlineMs; await pause(POLL_MS)) {
        const value = await probe()
        if (value) return value
      }
      throw new Error(`never true: ${probe}\n${devnet.output.slice(-4000)}`)
    },
    printed: (pattern) => devnet.until(() => pattern.exec(devnet.output)),
    async member(name) {
      const [, pid, rpc] = await devnet.printed(new RegExp(`Node started +node=${name} pid=(\\d+) rpc=(\\S+)\\n`))
      return { pid: Number(pid), call: (method, ...params) => callHttp(rpc, method, ...params) }
    },
    /** Resolves with its exit code once every member has ended too, since they hold its standard output. */
    async stop(signal = 'SIGINT') {
      child.kill(signal)
      return (await closed)[0]
    },
  }
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (data) => (devnet.output += data))
  return devnet
}
