import { readdirSync, readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join, resolve } from 'node:path'
import type { CommandContext } from '../../plugin/index.ts'
import { escapeControls } from '../../runtime/escape.ts'

/** A package declares itself a plugin by having this among its `keywords`. */
const KEYWORD = 'keelson-plugin'

interface Row {
  readonly name: string
  readonly origin: string
  readonly description: string
}

/** Most folders that Node would search do not exist, and anything may be lying in those that do. */
function ifReadable<T>(read: () => T[]): T[] {
  try {
    return read()
  } catch {
    return []
  }
}

function packagesIn(folder: string): string[] {
  const namesIn = (path: string): string[] => ifReadable(() => readdirSync(path))
  return namesIn(folder).flatMap((name) =>
    name.startsWith('@') ? namesIn(join(folder, name)).map((inner) => `${name}/${inner}`) : [name],
  )
}

/** Reads only `package.json` files: no plugin's code runs unless it is named. */
function installedPlugins(): Row[] {
  const folders = [resolve('index.js'), import.meta.url].flatMap((from) => createRequire(from).resolve.paths('x') ?? [])
  const rows = [...new Set(folders)].flatMap((folder) =>
    packagesIn(folder).flatMap((name) =>
      ifReadable(() => {
        const {
          keywords,
          version = '',
          description = '',
        } = JSON.parse(readFileSync(join(folder, name, 'package.json'), 'utf8'))
        const declared = Array.isArray(keywords) && keywords.includes(KEYWORD)
        return declared ? [{ name, origin: `installed ${version}`, description: String(description) }] : []
      }),
    ),
  )
  return rows.filter((row, index) => rows.findIndex(({ name }) => name === row.name) === index)
}

export function listPlugins({ plugins, stdout }: CommandContext): void {
  const loaded = plugins.map(({ plugin: { name, description = '' }, builtIn }) => ({
    name,
    origin: builtIn ? 'built-in' : 'loaded',
    description,
  }))
  const rows = [...loaded, ...installedPlugins()]
  const width = (column: keyof Row): number => Math.max(...rows.map((row) => row[column].length))
  for (const { name, origin, description } of rows) {
    const line = `${name.padEnd(width('name'))}  ${origin.padEnd(width('origin'))}  ${description}`
    stdout.write(`${escapeControls(line.trimEnd())}\n`)
  }
}
