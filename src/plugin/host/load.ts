import { statSync } from 'node:fs'
import { extname, isAbsolute, resolve } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { KeelsonError, messageOf } from '../../runtime/errors.ts'
import { createCompiler, importModule, TYPESCRIPT_EXTENSIONS } from '../../runtime/import-module.ts'
import type { AnyPlugin, PluginSource } from '../plugin.ts'
import { checkPlugin } from './check-plugin.ts'

export interface LoadedPlugin {
  readonly plugin: AnyPlugin
  readonly builtIn: boolean
  readonly isolated: boolean
  /** A file URL. Undefined for a plugin that was given as an object. */
  readonly module: string | undefined
}

const EXTENSIONS = [...TYPESCRIPT_EXTENSIONS, '.js', '.mjs', '.cjs']

function isPath(source: string): boolean {
  return isAbsolute(source) || source.startsWith('.') || EXTENSIONS.includes(extname(source))
}

async function locate(source: string | URL): Promise<string> {
  const name = String(source).startsWith('file:') ? fileURLToPath(source) : String(source)
  const found = statSync(name, { throwIfNoEntry: false })
  if (found?.isFile()) return pathToFileURL(resolve(name)).href
  // A package is looked for from the working directory, and then beside Keelson itself.
  const compiler = await createCompiler()
  const parents = [pathToFileURL(resolve('index.js')).href, import.meta.url]
  const specifiers = found ? [name, resolve(name)] : [name]
  for (const specifier of specifiers) {
    for (const parentURL of isPath(specifier) ? parents.slice(0, 1) : parents) {
      const url = compiler.esmResolve(specifier, { parentURL, try: true })
      if (url?.startsWith('file:')) return url
    }
  }
  const remedy = isPath(name) ? 'there is no such file' : 'install the package, or give the path of a file'
  throw new KeelsonError('PLUGIN_NOT_FOUND', `cannot find the plugin "${name}": ${remedy}`)
}

export async function importPlugin(url: string): Promise<AnyPlugin> {
  const path = fileURLToPath(url)
  const exports = await importModule(url).catch((cause) => {
    throw new KeelsonError('BAD_PLUGIN', `cannot load the plugin ${path}: ${messageOf(cause)}`, { cause })
  })
  return checkPlugin((exports as { default?: unknown }).default, `the default export of ${path}`)
}

async function loadPlugin(source: PluginSource): Promise<LoadedPlugin> {
  const isModule = typeof source === 'string' || source instanceof URL
  if (isModule || (source && 'module' in source)) {
    const module = await locate(isModule ? source : source.module)
    const plugin = await importPlugin(module)
    return { plugin, builtIn: false, isolated: isModule ? (plugin.isolated ?? false) : source.isolated, module }
  }
  const plugin = checkPlugin(source, 'a plugin')
  if (!plugin.isolated) return { plugin, builtIn: false, isolated: false, module: undefined }
  throw new KeelsonError('BAD_PLUGIN', `plugin "${plugin.name}" is isolated, so give the path of its module instead`)
}

/** The built-ins, then the named plugins. A module that is named twice loads once. */
export async function loadPlugins(
  builtIns: readonly AnyPlugin[],
  sources: readonly PluginSource[],
): Promise<LoadedPlugin[]> {
  const all: LoadedPlugin[] = builtIns.map((plugin) => ({ plugin, builtIn: true, isolated: false, module: undefined }))
  for (const source of sources) {
    const loaded = await loadPlugin(source)
    const namesake = all.find(({ plugin }) => plugin.name === loaded.plugin.name)
    if (!namesake) all.push(loaded)
    else if (!loaded.module || namesake.module !== loaded.module) {
      throw new KeelsonError('BAD_PLUGIN', `two plugins are named "${loaded.plugin.name}"; rename one`)
    }
  }
  return all
}
