import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { writeFileAtomically } from '../../src/runtime/atomic-file.ts'

export interface ReadingRequest {
  readonly round: number
  readonly emptiesCaches: boolean
}

/** Each is the lowest since the last reading, since work in progress holds some for a moment. */
export interface Counts {
  readonly handles: number
  readonly timers: number
  readonly files: number
}

/** Of one thread. `files` and `resident` are those of its whole process. */
export interface Reading extends Counts {
  readonly round: number
  readonly pid: number
  readonly threadId: number
  /** Bytes of heap and buffers that a full collection leaves, and the same once the bounded caches are emptied. */
  readonly live: number
  readonly uncached: number | undefined
  readonly resident: number
}

export function requestReading(folder: string, request: ReadingRequest): void {
  writeFileAtomically(join(folder, 'request'), [JSON.stringify(request)])
}

export function readingsIn(folder: string): Reading[] {
  const lines = readFileSync(join(folder, 'readings'), 'utf8').trimEnd().split('\n')
  return lines.map((line) => JSON.parse(line))
}
