// Blockchain tests, through the same import path as blocks from a peer or a file.
import type { ConformanceSet } from './set.ts'
import { runBlockchainTest } from './support/blockchain-test.ts'
import { filesIn, fixtureCases } from './support/files.ts'

const FOLDERS = ['legacytests-constantinople', 'legacytests-cancun', 'eest-v5.4.0', 'eest-gapfill-bal-devnet-release']

export default FOLDERS.map(
  (folder): ConformanceSet => ({
    name: `blockchain/${folder}`,
    parts: () => filesIn(`consensus/${folder}`, '.jsonl.br'),
    cases: (file) => fixtureCases(`consensus/${folder}/${file}`, runBlockchainTest),
  }),
)
