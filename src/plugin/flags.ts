/** What a setting of each type holds. */
interface FlagValues {
  boolean: boolean
  string: string
  /** A file or folder. A leading `~` is expanded. */
  path: string
  /** Decimal, or hex with `0x`. Not negative unless `min` says so. */
  integer: number
  bigint: bigint
  /** Separated by commas, or the flag repeated. */
  list: readonly string[]
}

export type FlagType = keyof FlagValues
export type SettingValue = FlagValues[FlagType]

/** One setting: `--NAME` on the command line, and a key of the config file. */
export type Flag = {
  [Type in FlagType]: {
    readonly type: Type
    readonly description: string
    /** Without one, a boolean is false, a list is empty and anything else is undefined. */
    readonly default?: FlagValues[Type]
    /** What stands for the value in `--help`. */
    readonly placeholder?: string
    /** For a string, or the items of a list. */
    readonly choices?: readonly string[]
    readonly min?: number
    readonly max?: number
    /** For text or a list that may name files: a leading `~` is expanded, as in a path. */
    readonly expandsHome?: boolean
    /** Its value never appears in an error or in `dumpconfig`. */
    readonly secret?: boolean
    /** Other names for it, such as those of older geth releases. */
    readonly aliases?: readonly string[]
    /** Its key in geth's config file, such as `Node.HTTPPort`, which is accepted too. */
    readonly gethKey?: string
  }
}[FlagType]

/** By name, without the dashes. All plugins share one namespace; two may list the very same `Flag` object. */
export type Flags = Readonly<Record<string, Flag>>

type ValueOf<F extends Flag> = F extends { type: 'string'; choices: readonly (infer Choice)[] }
  ? Choice
  : FlagValues[F['type']]

export type SettingsOf<F extends Flags> = {
  readonly [Name in keyof F]: F[Name] extends { default: unknown } | { type: 'boolean' | 'list' }
    ? ValueOf<F[Name]>
    : ValueOf<F[Name]> | undefined
}

/** Settings by flag name, as a program gives them. Text is read as it would be on the command line. */
export type SettingValues = Readonly<Record<string, SettingValue | undefined>>

export { MAX_PORT } from '../runtime/units.ts'

/**
 * Keeps the exact types of flags that are declared apart from their plugin.
 * @example const flags = defineFlags({ 'hello.port': { type: 'integer', default: 80, description: 'Port' } })
 */
export function defineFlags<const F extends Flags>(flags: F): F {
  return flags
}

/**
 * A flag's environment variable.
 * @example variableOf('KEELSON', 'http.port') // 'KEELSON_HTTP_PORT'
 */
export function variableOf(prefix: string, name: string): string {
  return `${prefix}_${name.replace(/[.-]/g, '_').toUpperCase()}`
}

/**
 * A flag's dotted key in the config file. It is the flag's name, unless that is also the name of a table.
 * @example configKeyOf('http', { http, 'http.port': port }) // 'http.enabled'
 */
export function configKeyOf(name: string, flags: Flags): string {
  if (!Object.keys(flags).some((other) => other.startsWith(`${name}.`))) return name
  return `${name}.${flags[name]?.type === 'boolean' ? 'enabled' : 'value'}`
}
