import { stringify } from 'smol-toml'
import { CORE_FLAGS, configKeyOf, type Flags, type KnownPlugin, type SettingValues } from '../../plugin/index.ts'

type Table = { [key: string]: unknown }

function setDotted(table: Table, [key = '', ...rest]: readonly string[], value: unknown): void {
  if (rest.length === 0) table[key] = value
  else {
    table[key] ??= {}
    setDotted(table[key] as Table, rest, value)
  }
}

/** The flags of the node and of these plugins. */
export function flagsOf(plugins: readonly KnownPlugin[]): Flags {
  return Object.assign({}, ...Object.values(CORE_FLAGS), ...plugins.map(({ plugin }) => plugin.flags))
}

/** The TOML that `--config` reads. Values that belong to none of the flags are left out. */
export function configText(values: SettingValues, flags: Flags): string {
  const root: Table = {}
  for (const name of Object.keys(flags)) {
    if (values[name] !== undefined) setDotted(root, configKeyOf(name, flags).split('.'), values[name])
  }
  return `${stringify(root).trimEnd()}\n`
}
