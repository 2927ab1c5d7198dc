// Preloaded into every thread of every node of the soak. It takes a reading whenever the file `request` changes.
import { appendFileSync, readdirSync, readFileSync } from 'node:fs'
import { Session } from 'node:inspector/promises'
import { join } from 'node:path'
import { setTimeout as pause } from 'node:timers/promises'
import { threadId } from 'node:worker_threads'
import { builtFile } from '../../src/runtime/package-files.ts'
import { KiB, SECOND_MS } from '../../src/runtime/units.ts'
import type { Counts, Reading, ReadingRequest } from './readings.ts'

const folder = process.env.KEELSON_SOAK_FOLDER as string
const NOT_COUNTED: Counts = { handles: Infinity, timers: Infinity, files: Infinity }
let lowest = NOT_COUNTED
let lastRound = 0

function count(): void {
  const resources = process.getActiveResourcesInfo()
  const timers = resources.filter((kind) => kind === 'Timeout').length
  lowest = {
    handles: Math.min(lowest.handles, resources.length - timers),
    timers: Math.min(lowest.timers, timers),
    files: Math.min(lowest.files, readdirSync('/proc/self/fd').length),
  }
}

async function liveBytes(session: Session): Promise<number> {
  // Buffers are freed only after the collection that finds them dead.
  for (let i = 0; i < 2; i++) await session.post('HeapProfiler.collectGarbage')
  const { heapUsed, external } = process.memoryUsage()
  return heapUsed + external
}

/** They are bounded, but take hours to fill, which would hide a leak or pass for one. */
async function emptyCaches(session: Session): Promise<void> {
  Object.assign(globalThis, { soakCaches: await import(builtFile('runtime/lru.js').href) })
  const objectGroup = 'soak'
  const { result } = await session.post('Runtime.evaluate', {
    expression: 'soakCaches.LruCache.prototype',
    objectGroup,
  })
  const query = { prototypeObjectId: result.objectId as string, objectGroup }
  const { objects } = await session.post('Runtime.queryObjects', query)
  const functionDeclaration = 'function () { for (const cache of this) cache.clear() }'
  await session.post('Runtime.callFunctionOn', { objectId: objects.objectId, functionDeclaration, objectGroup })
  await session.post('Runtime.releaseObjectGroup', { objectGroup })
}

/** The least of several tries, since serving a peer holds megabytes for a moment. */
async function uncachedBytes(session: Session): Promise<number> {
  let least = Infinity
  for (let tries = 0; tries < 3; tries++) {
    await pause(3 * SECOND_MS, undefined, { ref: false })
    await emptyCaches(session)
    least = Math.min(least, await liveBytes(session))
  }
  return least
}

async function read({ round, emptiesCaches }: ReadingRequest): Promise<void> {
  const counts = lowest
  lowest = NOT_COUNTED
  const session = new Session()
  session.connect()
  const live = await liveBytes(session)
  const uncached = emptiesCaches ? await uncachedBytes(session) : undefined
  session.disconnect()
  // The pages of the database's file are left out: they belong to the system's cache.
  const resident = KiB * Number(/RssAnon:\s+(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))?.[1])
  const reading: Reading = { round, pid: process.pid, threadId, ...counts, live, uncached, resident }
  appendFileSync(join(folder, 'readings'), `${JSON.stringify(reading)}\n`)
}

setInterval(() => {
  count()
  const request: ReadingRequest = JSON.parse(readFileSync(join(folder, 'request'), 'utf8'))
  if (request.round === lastRound) return
  lastRound = request.round
  void read(request)
}, SECOND_MS).unref()
