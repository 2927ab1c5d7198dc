// Tells from outside, by LMDB's lock files, how far a process has come and whether it is in a write.
import { closeSync, existsSync, openSync, readSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as pause } from 'node:timers/promises'
import { randomInt } from '../../../src/runtime/random.ts'

const COMMIT_AT = 8
/** The word of the write mutex that names its owner, on Linux. The kernel leaves a mark in it if the owner dies. */
const WRITER_AT = 64
const ENVIRONMENTS = ['chaindata', 'sync', ...['txpool', 'clique', 'light'].map((name) => `plugins/${name}/store`)]
const WRITE_PATIENCE_MS = 500

function lockWord(datadir, environment, position) {
  const path = join(datadir, 'keelson', environment, 'lock.mdb')
  if (!existsSync(path)) return 0
  const [file, word] = [openSync(path, 'r'), Buffer.alloc(4)]
  readSync(file, word, 0, word.length, position)
  closeSync(file)
  return word.readUInt32LE()
}

export const commitsIn = (datadir) => lockWord(datadir, 'chaindata', COMMIT_AT)

export const isWriting = (datadir) => ENVIRONMENTS.some((name) => lockWord(datadir, name, WRITER_AT) !== 0)

export async function until(condition) {
  while (!condition()) await pause(1)
}

/** Some commits on, and then either early in the next write or at any time in the next 40 ms. */
export function momentOfWork(datadir, random, maxCommits) {
  const commits = 1 + randomInt(random, maxCommits)
  const aimsAtWrite = random.float() < 0.6
  const delayMs = aimsAtWrite ? 4 * random.float() ** 2 : 40 * random.float()
  return async (isOver) => {
    const wanted = commitsIn(datadir) + commits
    await until(() => isOver() || commitsIn(datadir) >= wanted)
    const startMs = performance.now()
    if (aimsAtWrite)
      await until(() => isOver() || isWriting(datadir) || performance.now() - startMs > WRITE_PATIENCE_MS)
    else await pause(delayMs)
    // Finer than a timer.
    if (aimsAtWrite) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, delayMs)
  }
}
