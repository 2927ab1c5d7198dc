import { afterEach, expect } from 'vitest'
import { KiB } from '../../src/runtime/units.ts'

/** Each test file has a process of its own. This fails the test in which its peak memory passes the cap. */
export function capMemory(capMiB = 768) {
  afterEach(() => expect(process.resourceUsage().maxRSS / KiB, 'peak memory in MiB').toBeLessThan(capMiB))
}
