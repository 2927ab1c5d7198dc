// Tells from outside, by LMDB's lock files and the journal, how far a process has come and what it is writing.
import { closeSync, existsSync, openSync, readdirSync, readSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as pause } from 'node:timers/promises'
import { randomInt } from '../../../src/runtime/random.ts'
import { decodeNumber, NUMBER_BYTES } from '../../../src/store/keys.ts'

const COMMIT_AT = 8
/** The word of the write mutex that names its owner, on Linux. The kernel leaves a mark in it if the owner dies. */
const WRITER_AT = 64
const ENVIRONMENTS = ['chaindata', 'sync', ...['txpool', 'clique', 'light'].map((name) => `plugins/${name}/store`)]
const WRITE_PATIENCE_MS = 500

/** Zeros if there is no such file. */
function bytesAt(path, position, length) {
  const bytes = Buffer.alloc(length)
  try {
    const file = openSync(path, 'r')
    readSync(file, bytes, 0, length, position)
    closeSync(file)
  } catch (error) {
    if (error.code !== 'ENOENT') throw error
  }
  return bytes
}

const lockWord = (datadir, environment, position) =>
  bytesAt(join(datadir, 'keelson', environment, 'lock.mdb'), position, 4).readUInt32LE()

const journalIn = (datadir) => join(datadir, 'keelson', 'chaindata', 'journal')
const journalEnd = (datadir) => decodeNumber(bytesAt(join(journalIn(datadir), 'end'), 0, NUMBER_BYTES))

export const tableCommitsIn = (datadir, environment = 'chaindata') => lockWord(datadir, environment, COMMIT_AT)

export const isWritingTables = (datadir, environment = 'chaindata') => lockWord(datadir, environment, WRITER_AT) !== 0

/** Whether the journal has bytes that it has not yet published. A file is named by its first position. */
export function isAppending(datadir) {
  const folder = journalIn(datadir)
  const last =
    existsSync(folder) &&
    readdirSync(folder)
      .sort()
      .findLast((name) => name !== 'end')
  const size = last && statSync(join(folder, last), { throwIfNoEntry: false })?.size
  return Boolean(size) && Number.parseInt(last, 16) + size > journalEnd(datadir)
}

export const isWriting = (datadir) =>
  isAppending(datadir) || ENVIRONMENTS.some((name) => isWritingTables(datadir, name))

export async function until(condition) {
  while (!condition()) await pause(1)
}

/** Executed blocks are committed to the journal, and downloads to the tables. Two in one millisecond count as one. */
async function afterCommits(datadir, commits, isOver) {
  const progress = () => journalEnd(datadir) + tableCommitsIn(datadir)
  for (let seen = 0; seen < commits; seen++) {
    const last = progress()
    await until(() => isOver() || progress() !== last)
  }
}

/** Finer than a timer. */
const block = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms)

/** Some commits on, and then either early in the next write or at any time in the next 40 ms. */
export function momentOfWork(datadir, random, maxCommits) {
  const commits = 1 + randomInt(random, maxCommits)
  const aimsAtWrite = random.float() < 0.6
  const delayMs = aimsAtWrite ? 4 * random.float() ** 2 : 40 * random.float()
  return async (isOver) => {
    await afterCommits(datadir, commits, isOver)
    if (!aimsAtWrite) return pause(delayMs)
    const startMs = performance.now()
    await until(() => isOver() || isWriting(datadir) || performance.now() - startMs > WRITE_PATIENCE_MS)
    block(delayMs)
  }
}

/** Some way into a write of the chain's tables. If that has ended by then, less far into the next. */
export function momentOfFlush(datadir, random) {
  const delayMs = 60 * random.float()
  return async (isOver) => {
    for (let wait = delayMs; !isOver(); wait /= 4) {
      await until(() => isOver() || isWritingTables(datadir))
      block(wait)
      if (isWritingTables(datadir)) return
    }
  }
}

/** The victim kills itself, before or after one of the first calls to the file system that match. */
export const momentOfCall = (victim, pattern, skips) => (isOver) => {
  victim.setTrap({ pattern: pattern.source, skips })
  return until(isOver)
}
