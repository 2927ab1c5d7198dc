import { Lab } from '../interop/support/lab.ts'
import type { Benchmark } from './benchmark.ts'
import { type Client, clients, type ImportRun, reportImports, timeImport } from './clients.ts'
import { onCopyOfGrownState } from './kept-data.ts'
import { IMPORTED_BLOCKS, type MixedChain, mixedChain, STATE_SIZES } from './mixed/chain.ts'

function measure(client: Client, chain: MixedChain): Promise<ImportRun> {
  return onCopyOfGrownState(chain, client, (datadir) => timeImport(client, datadir, chain.blocks))
}

export default {
  description: `import of ${IMPORTED_BLOCKS} generated post-merge blocks on two sizes of state, as a whole process, beside geth`,
  async run(report) {
    const lab = new Lab()
    const all = clients(lab, report, ['1.17.5'])
    const sizes: { size: number; chain: MixedChain; runs: Map<string, ImportRun[]> }[] = []
    for (const size of STATE_SIZES)
      sizes.push({ size, chain: await mixedChain(size), runs: new Map(all.map(({ name }) => [name, []])) })
    try {
      // Sizes take turns as clients do, since their ratio is a result too.
      for (let turn = 0; turn < report.runs; turn++) {
        for (const client of all)
          for (const { chain, runs } of sizes) runs.get(client.name)?.push(await measure(client, chain))
      }
    } finally {
      await lab.close()
    }
    const [small = 0, large = 0] = sizes.map(({ size, runs }) =>
      reportImports(report, runs, `${size.toLocaleString('en')} accounts: `),
    )
    report.figure("Keelson's cost of a block on ten times the state", small / large, 'times')
  },
} satisfies Benchmark
