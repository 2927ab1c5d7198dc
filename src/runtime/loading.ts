// Node remembers that a module failed to load, or that it could not read a package's manifest, for as long as the thread
// lives. A moment without free file descriptors would so become a lasting fault. A worker that meets one is replaced;
// the main thread, which cannot be, makes sure of its descriptors before it loads anything late.

import { closeSync, openSync } from 'node:fs'
import { createRequire } from 'node:module'
import { devNull } from 'node:os'
import { isMainThread } from 'node:worker_threads'
import { codeOf, KeelsonError, messageOf } from './errors.ts'

/** `require` reads one file at a time. The rest are for what other threads open meanwhile. */
const FILES_TO_REQUIRE = 8
/** `import` reads many at once. */
const FILES_TO_IMPORT = 128
const LOAD_FAILURE = /^(E[MN]FILE|(ERR_)?MODULE_NOT_FOUND|ERR_DLOPEN_FAILED|ERR_REQUIRE_ESM)$/

const loaded = new Map<string, unknown>()

/** Whether the error, or one that caused it, may have left a module unloadable in this thread. */
export function isLoadFailure(error: unknown): boolean {
  if (!(error instanceof Error)) return false
  return LOAD_FAILURE.test(String(codeOf(error))) || isLoadFailure(error.cause)
}

/** Throws `NO_FREE_FILES` unless that many files could be opened. */
export function assureFreeFiles(count = FILES_TO_REQUIRE): void {
  const opened: number[] = []
  try {
    while (opened.length < count) opened.push(openSync(devNull, 'r'))
  } catch (cause) {
    const message = `too few file descriptors are free (${messageOf(cause)}): try again, or raise "ulimit -n"`
    throw new KeelsonError('NO_FREE_FILES', message, { cause })
  } finally {
    for (const file of opened) closeSync(file)
  }
}

/**
 * Loads a dependency on first use, or throws `NO_FREE_FILES` and can be asked again.
 * @example const { WebSocketServer } = loadPackage<typeof import('ws')>('ws')
 */
export function loadPackage<Exports>(name: string): Exports {
  if (!loaded.has(name)) {
    assureFreeFiles()
    loaded.set(name, createRequire(import.meta.url)(name))
  }
  return loaded.get(name) as Exports
}

/**
 * The same for a module that only `import` can load.
 * @example const site = lazyModule(() => import('./site.ts'))
 */
export function lazyModule<Exports>(load: () => Promise<Exports>): () => Promise<Exports> {
  let loading: Promise<Exports> | undefined
  return async () => {
    if (!loading && isMainThread) assureFreeFiles(FILES_TO_IMPORT)
    loading ??= load()
    return loading
  }
}
