// Runs before each test file, which has a process of its own. It fails the test in which that passes the cap.
import { afterEach, expect } from 'vitest'
import { GiB, KiB } from '../../src/runtime/units.ts'

afterEach(() => expect(process.resourceUsage().maxRSS * KiB, 'peak memory').toBeLessThan(GiB))
