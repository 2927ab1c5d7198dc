import type { CommandContext } from '../../plugin/index.ts'
import { writeFileAtomically } from '../../runtime/atomic-file.ts'
import { configText, flagsOf } from './config-text.ts'

export function dumpConfig({ args: [file], settings, plugins, stdout, log }: CommandContext): void {
  const flags = flagsOf(plugins)
  const secrets = Object.keys(flags).filter((name) => flags[name]?.secret && settings[name] !== undefined)
  for (const name of secrets) log.warn('Leaving out a secret setting', { name })
  const shown = Object.entries(settings).filter(([name]) => name !== 'config' && !secrets.includes(name))
  const text = configText(Object.fromEntries(shown), flags)
  if (file) writeFileAtomically(file, [text])
  else stdout.write(text)
}
