// What Linux knows of a node's process and files.
import { execFileSync } from 'node:child_process'
import { readdirSync, readFileSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as pause } from 'node:timers/promises'
import type { Program } from '../../interop/support/process.ts'
import { settleDisk } from '../clients.ts'

export interface Usage {
  readonly cpuSeconds: number
  /** From the disk, and not from the file cache. */
  readonly readBytes: number
  /** Handed to the system's write calls, for sockets too. */
  readonly writtenBytes: number
  /** Of the file cache. The kernel may count a large page whole when a few bytes of it change. */
  readonly dirtiedBytes: number
}

const QUIET_MS = 500
/** A tenth of a core. */
const QUIET_CPU_SECONDS = 0.05
/** geth's store keeps spent write-ahead logs, of hundreds of megabytes, to write over later. */
const SPENT_LOG = /\/geth\/chaindata\/\d+\.log$/

/** The number after `name` in a file of the kernel's with a counter on each line. */
export function counterIn(file: string, name: string): number {
  return Number(new RegExp(`^${name}:? (\\d+)`, 'm').exec(readFileSync(file, 'utf8'))?.[1])
}

export function usageOf(program: Program): Usage {
  const io = `/proc/${program.pid}/io`
  return {
    cpuSeconds: program.cpuSeconds(),
    readBytes: counterIn(io, 'read_bytes'),
    writtenBytes: counterIn(io, 'wchar'),
    dirtiedBytes: counterIn(io, 'write_bytes'),
  }
}

/** With `shares`, what each of that many used. */
export function usageSince(start: Usage, program: Program, shares = 1): Usage {
  const now = usageOf(program)
  const of = (counter: keyof Usage): number => (now[counter] - start[counter]) / shares
  return {
    cpuSeconds: of('cpuSeconds'),
    readBytes: of('readBytes'),
    writtenBytes: of('writtenBytes'),
    dirtiedBytes: of('dirtiedBytes'),
  }
}

/** Waits out its work in the background, such as a flush or an index, which would be charged to whatever came next. */
export async function becomesQuiet(program: Program): Promise<void> {
  await program.until('its background work to end', async () => {
    const start = usageOf(program)
    settleDisk()
    await pause(QUIET_MS)
    const { cpuSeconds, readBytes, dirtiedBytes } = usageSince(start, program)
    return cpuSeconds <= QUIET_CPU_SECONDS && readBytes + dirtiedBytes === 0
  })
}

function filesIn(folder: string): string[] {
  const entries = readdirSync(folder, { recursive: true, withFileTypes: true })
  return entries.filter((entry) => entry.isFile()).map((entry) => join(entry.parentPath, entry.name))
}

/** Neither a file's holes nor space that is reserved past its end count. */
export function bytesIn(folder: string, only = /./): number {
  let total = 0
  for (const file of filesIn(folder).filter((path) => only.test(path) && !SPENT_LOG.test(path))) {
    const stats = statSync(file, { throwIfNoEntry: false })
    if (stats) total += Math.min(stats.size, 512 * stats.blocks)
  }
  return total
}

/** Drops a folder's files from the file cache, but for pages that a process has mapped. It needs no privilege. */
export function evict(folder: string): void {
  settleDisk()
  for (const file of filesIn(folder)) execFileSync('dd', [`if=${file}`, 'iflag=nocache', 'count=0', 'status=none'])
}
