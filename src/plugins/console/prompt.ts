import { once } from 'node:events'
import { mkdirSync } from 'node:fs'
import { dirname } from 'node:path'
import { createInterface } from 'node:readline'
import { type REPLServer, type ReplOptions, start } from 'node:repl'
import { PassThrough } from 'node:stream'
import { inspect, promisify, types } from 'node:util'
import { toExactJson } from '../../primitives/exact-json.ts'
import { deferred } from '../../runtime/deferred.ts'
import { escapeControls } from '../../runtime/escape.ts'

const MAY_HOLD_SECRET = /personal\.|privateKey|rawKey|password|mnemonic/i
const SHARED: ReplOptions = { useGlobal: true, ignoreUndefined: true }

const describeError = (error: Error): string => `Error: ${escapeControls(error.message)}`

async function keepHistory(server: REPLServer, path: string): Promise<void> {
  server.on('history', (lines: string[]) => MAY_HOLD_SECRET.test(lines[0] ?? '') && lines.shift())
  try {
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 })
  } catch {
    // The console then says that it cannot keep its history, and works without.
  }
  await promisify(server.setupHistory.bind(server))(path)
}

/** Resolves when the user leaves. */
export async function runTerminal(output: NodeJS.WriteStream, historyPath: string): Promise<void> {
  const style = {
    colors: output.hasColors?.() ?? false,
    getters: true,
    depth: 8,
    maxArrayLength: 1000,
    maxStringLength: null,
  }
  const writer = (value: unknown): string => (types.isNativeError(value) ? describeError(value) : inspect(value, style))
  const server = start({
    ...SHARED,
    input: process.stdin,
    output,
    writer,
    prompt: '> ',
    breakEvalOnSigint: true,
    preview: false,
  })
  Object.defineProperty(globalThis, 'exit', { configurable: true, get: () => void setImmediate(() => server.close()) })
  await Promise.all([once(server, 'exit'), keepHistory(server, historyPath)])
}

/** Runs piped lines one after another, each once the `await` of the one before is over. Gives how many failed. */
export async function runPiped(source: NodeJS.ReadableStream, output: NodeJS.WriteStream): Promise<number> {
  let failures = 0
  const writer = (value: unknown): string => {
    if (!types.isNativeError(value)) return toExactJson(value, 2)
    failures++
    return describeError(value)
  }
  const input = new PassThrough()
  const server = start({ ...SHARED, input, output, writer, prompt: '', terminal: false })
  let ready = deferred<'more' | 'closed'>()
  server.displayPrompt = () => ready.resolve('more')
  server.on('exit', () => ready.resolve('closed'))
  for await (const line of createInterface({ input: source })) {
    if (line.trim() === 'exit') break
    ready = deferred()
    input.write(`${line}\n`)
    if ((await ready.promise) === 'closed') break
  }
  server.close()
  return failures
}
