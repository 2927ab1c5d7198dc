import { KeelsonError } from '../../runtime/errors.ts'
import { closest } from '../../runtime/suggest.ts'
import type { FlagType } from '../flags.ts'
import type { AnyPlugin } from '../plugin.ts'

/** It becomes the name of a folder. */
const PLUGIN_NAME = /^[A-Za-z0-9][\w.-]{0,63}$/
const FLAG_NAME = /^[A-Za-z][\w-]*(\.[\w-]+)*$/
const FLAG_TYPES: readonly FlagType[] = ['boolean', 'string', 'path', 'integer', 'bigint', 'list']
const START_CONDITIONS = ['flag', 'settings', 'peers', 'block', 'plugins']
const FIELD_TYPES: Readonly<Record<keyof AnyPlugin, string>> = {
  name: 'string',
  description: 'string',
  isolated: 'boolean',
  required: 'boolean',
  flags: 'object',
  commands: 'object',
  startWhen: 'object',
  configure: 'function',
  ready: 'function',
  start: 'function',
  stop: 'function',
}

function* problemsOf(plugin: AnyPlugin): Generator<string> {
  if (typeof plugin.name !== 'string' || !PLUGIN_NAME.test(plugin.name)) {
    yield 'needs a "name" of letters, digits, "-", "_" and "."'
  }
  for (const [field, value] of Object.entries(plugin)) {
    const type = FIELD_TYPES[field as keyof AnyPlugin]
    if (type && value !== undefined && typeof value !== type) yield `has a "${field}" that is not of type ${type}`
    // A plugin may keep fields of its own, but a near miss would be ignored in silence.
    const meant = type ? undefined : closest(field, Object.keys(FIELD_TYPES), 1)
    if (meant && !(meant in plugin)) yield `has the field "${field}"; did you mean "${meant}"?`
  }
  for (const [name, flag] of Object.entries(plugin.flags ?? {})) {
    if (!FLAG_NAME.test(name)) yield `has a flag named "${name}"; write its name without the leading dashes`
    if (!FLAG_TYPES.includes(flag?.type)) yield `needs a "type" for its flag "${name}": ${FLAG_TYPES.join(', ')}`
  }
  for (const condition of Object.keys(plugin.startWhen ?? {})) {
    if (!START_CONDITIONS.includes(condition)) yield `has "startWhen.${condition}"; use ${START_CONDITIONS.join(', ')}`
  }
  const { commands = [] } = plugin
  if (!Array.isArray(commands) || !commands.every((one) => one?.name && typeof one.run === 'function')) {
    yield 'needs "commands" to be an array of objects with a "name" and a "run" function'
  }
}

/** Outside plugins may be plain JavaScript, so no compiler has seen them. */
export function checkPlugin(value: unknown, what: string): AnyPlugin {
  const [problem] = typeof value === 'object' && value ? problemsOf(value as AnyPlugin) : ['is not a plugin object']
  if (problem) throw new KeelsonError('BAD_PLUGIN', `${what} ${problem}`)
  return value as AnyPlugin
}
