import { statSync } from 'node:fs'
import type { LogFormat } from '../node/log.ts'
import { collectFlags, withDefaults } from '../plugin/host/settings.ts'
import { parseArguments } from './arguments.ts'
import { type ConfigFile, readConfigFile, settingsOfConfig } from './config-file.ts'
import { readEnvironment } from './environment.ts'

/** A pipe can be read only once, and that is for the settings. */
async function peekAtConfig(path: string): Promise<ConfigFile | undefined> {
  return statSync(path).isFile() ? readConfigFile(path) : undefined
}

/** Read apart from the other settings, since a fault in those must be reported in this format. It never throws. */
export async function logFormatOf(argv: readonly string[]): Promise<LogFormat> {
  const flags = collectFlags([])
  const given = { ...readEnvironment(process.env, flags).reading.values, ...parseArguments(argv, flags).reading.values }
  const path = withDefaults(flags, given).config
  const config = path ? await peekAtConfig(path).catch(() => undefined) : undefined
  return withDefaults(flags, { ...(config && settingsOfConfig(config, flags).values), ...given })['log.format']
}
