import { extname } from 'node:path'
import { fileURLToPath } from 'node:url'
import type { Jiti } from 'jiti'
import { codeOf } from './errors.ts'
import { builtFile } from './package-files.ts'

export const TYPESCRIPT_EXTENSIONS = ['.ts', '.mts', '.cts']

/** Compiles TypeScript, and finds `keelson/plugin` for a file that has no Keelson installed beside it. */
export async function createCompiler(): Promise<Jiti> {
  const { createJiti } = await import('jiti')
  // Its cache would be in the shared temporary folder, where another user could plant code.
  return createJiti(import.meta.url, {
    fsCache: false,
    alias: { 'keelson/plugin': fileURLToPath(builtFile('plugin/index.js')) },
  })
}

/** Imports a plugin's module, in any thread or process. */
export async function importModule(url: string): Promise<unknown> {
  if (!TYPESCRIPT_EXTENSIONS.includes(extname(url))) {
    try {
      return await import(url)
    } catch (error) {
      if (codeOf(error) !== 'ERR_MODULE_NOT_FOUND' && !(error instanceof SyntaxError)) throw error
    }
  }
  return (await createCompiler()).import(url)
}
