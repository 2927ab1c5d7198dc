import { basename, join, resolve } from 'node:path'

export const DEFAULT_IPC_NAME = 'keelson.ipc'
const PIPE_PREFIX = '\\\\.\\pipe\\'

/** As in geth, a bare file name stands in the data directory, and on Windows it names a pipe. */
export function ipcPathOf(setting: string, datadir: string | undefined): string {
  if (process.platform === 'win32') return setting.startsWith(PIPE_PREFIX) ? setting : PIPE_PREFIX + setting
  return datadir !== undefined && basename(setting) === setting ? join(datadir, setting) : resolve(setting)
}
