import { hasRecordedChain } from '../interop/support/chains.ts'
import type { Benchmark } from './benchmark.ts'
import { measureGreed, measureQuotes } from './light/busy-chain.ts'

export default {
  description: "on the start of clique-busy: a Uniswap quote's round trips, and import beside 50 greedy light clients",
  async run(report) {
    if (!hasRecordedChain('clique-busy')) return report.note('skipped: chains/clique-busy is not in KEELSON_DATA')
    await measureQuotes(report)
    await measureGreed(report)
  },
} satisfies Benchmark
