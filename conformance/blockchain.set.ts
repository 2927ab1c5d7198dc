// Blockchain tests, through the same import path as blocks from a peer or a file.
import type { Case, ConformanceSet } from './set.ts'
import { runBlockchainTest } from './support/blockchain-test.ts'
import { filesIn, fixtureCases } from './support/files.ts'

const FOLDERS = ['legacytests-constantinople', 'legacytests-cancun', 'eest-v5.4.0', 'eest-gapfill-bal-devnet-release']

/** Together these take longer than all the other tests. */
const SLOW = /stTimeConsuming\/CALLBlake2f_MaxRounds|vmPerformance\/loopMul/

function* casesIn(path: string): Iterable<Case> {
  for (const test of fixtureCases(path, runBlockchainTest)) {
    yield SLOW.test(test.name) ? { ...test, slow: 'it uses billions of gas, and geth skips it too' } : test
  }
}

export default FOLDERS.map(
  (folder): ConformanceSet => ({
    name: `blockchain/${folder}`,
    parts: () => filesIn(`consensus/${folder}`, '.jsonl.br'),
    cases: (file) => casesIn(`consensus/${folder}/${file}`),
  }),
)
