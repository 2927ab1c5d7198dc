import { statSync } from 'node:fs'
import { join } from 'node:path'
import { type CommandContext, KeelsonError } from '../../plugin/index.ts'
import { toExactJson } from '../../primitives/exact-json.ts'
import { DEFAULT_IPC_NAME, ipcPathOf } from '../../rpc/transports/ipc-path.ts'
import { escapeControls } from '../../runtime/escape.ts'
import { readTextFile } from '../../runtime/text-file.ts'
import { blockingClient, type Call } from './client.ts'
import { defineScope } from './scope.ts'
import { runScript } from './script.ts'

function endpointOf({ args: [given], settings, paths }: CommandContext): string {
  const socketIn = (datadir: string): string => ipcPathOf(String(settings.ipcpath ?? DEFAULT_IPC_NAME), datadir)
  if (given === undefined) return socketIn(paths.root)
  if (/^(http|ws)s?:\/\//.test(given)) return given
  const path = given.replace(/^(ipc|rpc):/, '')
  return statSync(path, { throwIfNoEntry: false })?.isDirectory() ? socketIn(path) : path
}

function greeting(call: Call, families: readonly string[]): string {
  const lines = [
    families.includes('web3') && `node: ${call('web3_clientVersion')}`,
    families.includes('eth') && `head: block ${Number(call('eth_blockNumber'))}`,
    `families: ${families.join(' ')}`,
    '`client` is a viem client. Tab completes, and Ctrl-D leaves.',
  ]
  return `${lines.flatMap((line) => (line ? escapeControls(line) : [])).join('\n')}\n\n`
}

export async function attach(context: CommandContext): Promise<void> {
  const { settings, stdout, paths } = context
  // There is nothing to shut down, and no handler could run while a call blocks.
  for (const signal of ['SIGINT', 'SIGTERM']) process.removeAllListeners(signal)
  const call = blockingClient(endpointOf(context))
  const families = defineScope(globalThis, call)
  for (const path of settings.preload as readonly string[])
    await runScript(readTextFile(path, { what: 'script' }), path)

  if (typeof settings.exec === 'string') {
    const value = await runScript(settings.exec, '--exec')
    if (value !== undefined) stdout.write(`${toExactJson(value, 2)}\n`)
    return
  }
  const { runPiped, runTerminal } = await import('./prompt.ts')
  if (process.stdin.isTTY) {
    stdout.write(greeting(call, families))
    return runTerminal(stdout, join(paths.root, 'console-history'))
  }
  const failures = await runPiped(process.stdin, stdout)
  if (failures > 0) throw new KeelsonError('SCRIPT_FAILED', `${failures} of the statements failed`)
}
