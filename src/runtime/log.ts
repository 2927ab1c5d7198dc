/** Put text from peers and users in fields, never in the message: fields are escaped when printed. */
export type LogFields = Record<string, unknown>

export interface Log {
  error(message: string, fields?: LogFields): void
  warn(message: string, fields?: LogFields): void
  info(message: string, fields?: LogFields): void
  debug(message: string, fields?: LogFields): void
  /** A log that adds these fields to every line. */
  child(fields: LogFields): Log
}

const ignore = (): void => {}

export const silentLog: Log = { error: ignore, warn: ignore, info: ignore, debug: ignore, child: () => silentLog }
