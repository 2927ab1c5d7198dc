import { realpathSync } from 'node:fs'
import { join } from 'node:path'
import { StorageError } from './database.ts'
import { openEnvironment } from './lmdb.ts'

export interface DirectoryLock {
  release(): Promise<void>
}

/** File locks belong to a process, so they cannot tell two holders inside one apart. */
const heldHere = new Set<string>()

function inUse(directory: string, holder: string): StorageError {
  return new StorageError('DATADIR_IN_USE', `${directory} is in use by ${holder}: stop it, or pick another --datadir`)
}

/**
 * Claims a directory for this process. Node has no `flock`, so the claim is a reader slot in an empty LMDB
 * environment: the kernel backs each slot with a file lock, which a crash releases and a reused process ID cannot fake.
 */
export async function lockDirectory(directory: string): Promise<DirectoryLock> {
  const environment = openEnvironment(join(directory, 'lock'))
  const identity = realpathSync(directory)
  if (heldHere.has(identity)) {
    await environment.close()
    throw inUse(directory, 'this process')
  }
  heldHere.add(identity)
  // Claim first and look second: of two processes that start together, at least one sees the other.
  const claim = environment.useReadTransaction()
  const release = async (): Promise<void> => {
    claim.done()
    await environment.close()
    heldHere.delete(identity)
  }
  environment.readerCheck()
  const holders = [...environment.readerList().matchAll(/^\s*(\d+)\s/gm)].map((match) => Number(match[1]))
  const rival = holders.find((pid) => pid !== process.pid)
  if (rival === undefined) return { release }
  await release()
  throw inUse(directory, `process ${rival}`)
}
