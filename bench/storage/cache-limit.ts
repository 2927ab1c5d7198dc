// Bounds the file cache of one process, with a memory cgroup (version 1) inside the benchmark's own.
import { accessSync, constants, mkdirSync, readFileSync, rmdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import type { Program } from '../../interop/support/process.ts'
import { counterIn } from './system.ts'

const ADJUST_MS = 100

function ownGroup(): string {
  const [, path] = /^\d+:memory:(.*)$/m.exec(readFileSync('/proc/self/cgroup', 'utf8')) ?? []
  if (path === undefined) throw new Error('there is no memory cgroup of version 1')
  return join('/sys/fs/cgroup/memory', path)
}

export function canLimitCache(): boolean {
  try {
    accessSync(ownGroup(), constants.W_OK)
    return true
  } catch {
    return false
  }
}

/**
 * A cgroup limits a process's own memory and its file cache together. So that every client gets the same cache, the
 * limit follows its own memory. Pages that were cached before do not count: evict them. The program ends with `work`.
 */
export async function withCacheLimit<T>(program: Program, cacheBytes: number, work: () => Promise<T>): Promise<T> {
  const group = join(ownGroup(), `keelson-bench-${program.pid}`)
  const adjust = (): void =>
    writeFileSync(
      join(group, 'memory.limit_in_bytes'),
      String(counterIn(join(group, 'memory.stat'), 'rss') + cacheBytes),
    )
  mkdirSync(group)
  const timer = setInterval(() => {
    try {
      adjust()
    } catch {
      // The kernel refuses a lower limit while too many pages are dirty.
    }
  }, ADJUST_MS)
  try {
    adjust()
    writeFileSync(join(group, 'cgroup.procs'), String(program.pid))
    return await work()
  } finally {
    clearInterval(timer)
    await program.stop('SIGKILL')
    rmdirSync(group)
  }
}
