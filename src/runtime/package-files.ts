import { existsSync, readFileSync } from 'node:fs'

function findPackageRoot(): URL {
  let folder = new URL('.', import.meta.url)
  while (!existsSync(new URL('package.json', folder)) && folder.pathname !== '/') folder = new URL('..', folder)
  return folder
}

const root = findPackageRoot()
const SOURCE_FOLDERS = [new URL('src/', root).href, new URL('build/src/', root).href]

export const VERSION: string = JSON.parse(readFileSync(new URL('package.json', root), 'utf8')).version

/** A file under `dist/`. Threads and child processes always run built code, even when tests run the source. */
export function builtFile(path: string): URL {
  return new URL(`dist/${path}`, root)
}

/** The built twin of one of this package's modules. Any other URL is returned as it is. */
export function builtModule(url: string): string {
  const folder = SOURCE_FOLDERS.find((source) => url.startsWith(source))
  return folder ? builtFile(url.slice(folder.length).replace(/\.ts$/, '.js')).href : url
}

const compiled = new Map<string, WebAssembly.Module>()

/** A new instance of the module built from `assembly/NAME/index.ts`. */
export function instantiateWasm<Exports>(name: string, imports: object = {}): Exports {
  const module = compiled.get(name) ?? new WebAssembly.Module(readFileSync(builtFile(`wasm/${name}.wasm`)))
  compiled.set(name, module)
  return new WebAssembly.Instance(module, imports).exports as Exports
}
