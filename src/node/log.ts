import { inspect } from 'node:util'
import type { CoreSettings } from '../plugin/core-flags.ts'
import type { Clock } from '../runtime/clock.ts'
import { KeelsonError } from '../runtime/errors.ts'
import { escapeControls } from '../runtime/escape.ts'
import { type Log, type LogFields, silentLog } from '../runtime/log.ts'

/** In the order of `--verbosity` 1 to 4. */
const LEVELS = ['error', 'warn', 'info', 'debug'] as const
type Level = (typeof LEVELS)[number]
type Printable = string | number | boolean
export type LogFormat = CoreSettings['log.format']
export type Print = (level: Level, message: string, fields: Record<string, Printable>) => void

const LEVEL_COLOURS: Record<Level, number> = { error: 31, warn: 33, info: 32, debug: 36 }
/** So that the fields of most lines start in one column. */
const MESSAGE_COLUMNS = 36
/** A peer chooses some of what is logged. */
const MAX_FIELD_CHARACTERS = 2000
/** Every entry has these, so a field of such a name gets an underscore. */
const ENTRY_KEYS = ['t', 'lvl', 'msg']

export interface LogOutput {
  write(text: string): unknown
  readonly isTTY?: boolean
}

function textOf(value: unknown, isItem = false): string {
  if (value instanceof Uint8Array) return `0x${Buffer.from(value).toString('hex')}`
  if (value instanceof KeelsonError) return value.message
  if (value instanceof Error) {
    // Nobody expected this one, so say where it was thrown.
    const frame = /^\s+at (.*)$/m.exec(value.stack ?? '')?.[1]
    return frame ? `${value.message} (at ${frame})` : value.message
  }
  // One level only, since an array may hold itself.
  if (Array.isArray(value) && !isItem) return value.map((item) => textOf(item, true)).join(',')
  return typeof value === 'object' ? inspect(value, { breakLength: Number.POSITIVE_INFINITY }) : String(value)
}

function printable(fields: LogFields): Record<string, Printable> {
  const result: Record<string, Printable> = {}
  for (const [name, value] of Object.entries(fields)) {
    const key = ENTRY_KEYS.includes(name) ? `_${name}` : name
    if (typeof value === 'number' || typeof value === 'boolean') result[key] = value
    else if (value !== undefined) {
      const text = textOf(value)
      result[key] = text.length > MAX_FIELD_CHARACTERS ? `${text.slice(0, MAX_FIELD_CHARACTERS)}...` : text
    }
  }
  return result
}

function pairs(fields: Record<string, Printable>): string {
  const quoted = (text: string): string => (/^[^\s"=\\]+$/.test(text) ? text : JSON.stringify(text))
  const all = Object.entries(fields).map(([key, value]) => `${key}=${quoted(String(value))}`)
  return escapeControls(all.join(' '))
}

export async function createPrinter(format: LogFormat, clock: Clock, output: LogOutput): Promise<Print> {
  const time = (): string => new Date(clock.now()).toISOString()
  if (format === 'json') {
    const { pino } = await import('pino')
    const logger = pino(
      { level: 'debug', base: null, timestamp: () => `,"t":"${time()}"`, formatters: { level: (lvl) => ({ lvl }) } },
      { write: (line) => void output.write(`${escapeControls(line.trimEnd())}\n`) },
    )
    return (level, message, fields) => logger[level](fields, message)
  }
  if (format === 'logfmt') return (lvl, msg, fields) => output.write(`${pairs({ t: time(), lvl, msg, ...fields })}\n`)

  const coloured = output.isTTY && !process.env.NO_COLOR
  return (level, message, fields) => {
    const name = level.toUpperCase().padEnd(5)
    const label = coloured ? `\x1b[${LEVEL_COLOURS[level]}m${name}\x1b[0m` : name
    const text = `${escapeControls(String(message)).padEnd(MESSAGE_COLUMNS)} ${pairs(fields)}`.trimEnd()
    output.write(`${label} [${time().slice(5, -1).replace('T', '|')}] ${text}\n`)
  }
}

/** The log that `--verbosity` and `--log.format` ask for. Each entry is one line, whatever its fields hold. */
export async function createLog(
  settings: Pick<CoreSettings, 'verbosity' | 'log.format'>,
  clock: Clock,
  output: LogOutput = process.stderr,
): Promise<Log> {
  if (settings.verbosity === 0) return silentLog
  const print = await createPrinter(settings['log.format'], clock, output)
  const logWith = (bound: LogFields): Log => {
    const at = (level: Level): Log[Level] =>
      LEVELS.indexOf(level) < settings.verbosity
        ? (message, fields) => print(level, message, printable({ ...bound, ...fields }))
        : silentLog[level]
    const child = (fields: LogFields): Log => logWith({ ...bound, ...fields })
    return { error: at('error'), warn: at('warn'), info: at('info'), debug: at('debug'), child }
  }
  return logWith({})
}
