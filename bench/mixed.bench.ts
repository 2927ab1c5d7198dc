import { Lab } from '../interop/support/lab.ts'
import { type Benchmark, inTemporaryFolder } from './benchmark.ts'
import { clients, inTurns, reportImports, timeImport } from './clients.ts'
import { copyGrownState, IMPORTED_BLOCKS, mixedChain, STATE_SIZES } from './mixed/chain.ts'

export default {
  description: `import of ${IMPORTED_BLOCKS} generated post-merge blocks on two sizes of state, as a whole process, beside geth`,
  async run(report) {
    const lab = new Lab()
    const all = clients(lab, report, ['1.17.5'])
    const rates: number[] = []
    try {
      for (const size of STATE_SIZES) {
        const chain = await mixedChain(size)
        const runs = await inTurns(all, report, (client) =>
          inTemporaryFolder(async (datadir) => {
            await copyGrownState(chain, client, datadir)
            return timeImport(client, datadir, chain.blocks)
          }),
        )
        rates.push(reportImports(report, runs, `${size.toLocaleString('en')} accounts: `))
      }
    } finally {
      await lab.close()
    }
    report.figure("Keelson's cost of a block on ten times the state", (rates[0] ?? 0) / (rates[1] ?? 0), 'times')
  },
} satisfies Benchmark
