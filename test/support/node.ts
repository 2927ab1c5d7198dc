import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { resolve } from 'node:path'
import { onTestFinished } from 'vitest'
import { ChainMaker } from '../../src/testing/chain-maker.ts'
import { eventually, recordingLog, startTestNode } from '../../src/testing/index.ts'

/** Keeps a node that the command line starts away from every other machine. */
export const LOOPBACK_FLAGS = ['--addr', '127.0.0.1', '--port', '0', '--nodiscover', '--netrestrict', '127.0.0.0/8']

/** A started node on a fresh chain, which stops when the test ends. Its `maker` makes blocks for it. */
export async function nodeForTest(options = {}) {
  const { maker = new ChainMaker(), ...rest } = options
  const lines = []
  const node = await startTestNode({ genesis: maker.genesis, log: recordingLog(lines), threads: false, ...rest })
  onTestFinished(() => node.stop())
  const plugin = (name) => node.plugins.list().find((info) => info.name === name)
  const call = (method, ...params) => node.request({ method, params })
  return Object.assign(node, { maker, lines, plugin, call })
}

/** Starts the built `keelson` command, and kills it if it outlasts the test. */
export function spawnKeelson(args, options = {}) {
  const child = spawn(process.execPath, [resolve('dist/cli/main.js'), ...args], options)
  const output = { stdout: '', stderr: '' }
  for (const name of ['stdout', 'stderr']) child[name].on('data', (data) => (output[name] += data))
  let running = true
  const finished = once(child, 'close').then(([code]) => {
    running = false
    return { code, ...output }
  })
  onTestFinished(async () => {
    child.kill('SIGKILL')
    await finished
  })
  /** Waits for its log to match, and gives the match. */
  async function logged(pattern) {
    await eventually(() => !running || pattern.test(output.stderr))
    const match = pattern.exec(output.stderr)
    if (!match) throw new Error(`keelson ended without logging ${pattern}:\n${output.stderr}`)
    return match
  }
  return { child, output, finished, logged }
}

/** Runs the built `keelson` command to its end. */
export const keelson = (...args) => spawnKeelson(args).finished
