import { getHeapStatistics, setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import { lazy } from './lazy.ts'

const collector = lazy((): (() => void) => {
  setFlagsFromString('--expose-gc')
  return runInNewContext('gc')
})
let liveBytes = 0

/**
 * For after large texts have been let go: left to itself, V8 lets a thread's heap grow to four times what is in use. A
 * collection takes as long as there are live objects, so it also waits for as much garbage as that.
 */
export function collectGarbageOver(bytes: number): void {
  const usedBytes = getHeapStatistics().used_heap_size
  liveBytes = Math.min(liveBytes, usedBytes)
  if (usedBytes - liveBytes <= Math.max(bytes, liveBytes)) return
  collector()()
  liveBytes = getHeapStatistics().used_heap_size
}
