import { createPrinter, type LogFormat, type Print } from '../node/log.ts'
import { systemClock } from '../runtime/clock.ts'
import { escapeControls } from '../runtime/escape.ts'
import { FATAL } from '../runtime/fatal-line.ts'

/** Writes the last line of a run that failed, whatever the verbosity. */
export type ReportFatal = (reason: string, code: string | undefined) => void

/** How the log's own entries start, which are written one at a time. A devnet adds the member's name. */
const ENTRY = { json: /^\{("node":"[^"]*",)?"lvl":"\w+","t":.*\}\n$/, logfmt: /^t=\S+ lvl=.*\n$/ }

/** Makes an entry of any other text, such as Node's warnings and what threads or plugins print. */
function wrapStrayText(entry: RegExp, print: Print): void {
  const { stderr } = process
  const write = stderr.write.bind(stderr) as (...args: unknown[]) => boolean
  stderr.write = (chunk: string | Uint8Array, ...rest: unknown[]): boolean => {
    const text = typeof chunk === 'string' ? chunk : Buffer.from(chunk).toString()
    if (entry.test(text)) return write(chunk, ...rest)
    if (text.trim()) print('warn', 'Text on standard error', { text: text.trimEnd() })
    return write('', ...rest)
  }
}

/** From here on, all that the process writes to standard error is in this format. */
export async function formatStandardError(format: LogFormat): Promise<ReportFatal> {
  if (format === 'terminal') return (reason) => void process.stderr.write(`${FATAL}: ${escapeControls(reason)}\n`)
  const print = await createPrinter(format, systemClock, process.stderr)
  wrapStrayText(ENTRY[format], print)
  return (error, code) => print('error', FATAL, { error, ...(code && { code }) })
}
