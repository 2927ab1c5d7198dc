import { stringify } from 'smol-toml'
import { CORE_FLAGS, type CommandContext, configKeyOf, type Flags } from '../../plugin/index.ts'
import { writeFileAtomically } from '../../runtime/atomic-file.ts'

type Table = { [key: string]: unknown }

function setDotted(table: Table, [key = '', ...rest]: readonly string[], value: unknown): void {
  if (rest.length === 0) table[key] = value
  else {
    table[key] ??= {}
    setDotted(table[key] as Table, rest, value)
  }
}

export function dumpConfig({ args: [file], settings, plugins, stdout, log }: CommandContext): void {
  const flags: Flags = Object.assign({}, ...Object.values(CORE_FLAGS), ...plugins.map(({ plugin }) => plugin.flags))
  const root: Table = {}
  for (const [name, flag] of Object.entries(flags)) {
    const value = settings[name]
    if (value === undefined || name === 'config') continue
    if (flag.secret) log.warn('Leaving out a secret setting', { name })
    else setDotted(root, configKeyOf(name, flags).split('.'), value)
  }
  const text = `${stringify(root).trimEnd()}\n`
  if (file) writeFileAtomically(file, [text])
  else stdout.write(text)
}
