import type { Benchmark } from './benchmark.ts'
import { measureColdStart } from './light/cold-start.ts'

export default {
  description: 'a light client on a chain of 100,000 blocks, from a checkpoint to its first proven balance',
  run: measureColdStart,
} satisfies Benchmark
