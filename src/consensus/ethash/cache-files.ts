// A cache file is the cache, then a checksum. The files only save time: when one cannot be read or written, the
// cache is built again, so that a local fault never decides whether a seal is valid.
import { createHash } from 'node:crypto'
import { closeSync, openSync, readdirSync, readvSync, rmSync, statSync } from 'node:fs'
import { join } from 'node:path'
import type { Bytes } from '../../primitives/bytes.ts'
import { writeFileAtomically } from '../../runtime/atomic-file.ts'
import { codeOf } from '../../runtime/errors.ts'

/** The epochs on either side of a boundary and one more, as geth keeps. */
const MAX_FILES = 3
const PREFIX = 'epoch-'

const pathOf = (folder: string, epoch: number): string => join(folder, `${PREFIX}${epoch}.cache`)
const checksum = (epoch: number, cache: Bytes): Bytes => createHash('sha256').update(`${epoch}:`).update(cache).digest()

function ignoringFileErrors<T>(work: () => T): T | undefined {
  try {
    return work()
  } catch (error) {
    if (codeOf(error) === undefined) throw error
    return undefined
  }
}

/** Fills `cache` from its file, and says whether that gave an intact one. */
export function loadCacheFile(folder: string, epoch: number, cache: Bytes): boolean {
  const stored = Buffer.alloc(32)
  const bytesRead = ignoringFileErrors(() => {
    const file = openSync(pathOf(folder, epoch), 'r')
    try {
      return readvSync(file, [cache, stored])
    } finally {
      closeSync(file)
    }
  })
  return bytesRead === cache.length + stored.length && stored.equals(checksum(epoch, cache))
}

/** The half-written files of a process that was killed count too, and so age out. */
function removeOldest(folder: string): void {
  const files = readdirSync(folder)
    .filter((name) => name.includes(PREFIX))
    .map((name) => join(folder, name))
    .map((path) => ({ path, writtenMs: statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0 }))
    .sort((a, b) => b.writtenMs - a.writtenMs)
  for (const { path } of files.slice(MAX_FILES)) rmSync(path, { force: true })
}

export function saveCacheFile(folder: string, epoch: number, cache: Bytes): void {
  ignoringFileErrors(() => {
    writeFileAtomically(pathOf(folder, epoch), [cache, checksum(epoch, cache)])
    removeOldest(folder)
  })
}
