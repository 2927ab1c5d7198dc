import { readFileSync } from 'node:fs'
import { hasRecordedChain, recordedChain } from '../interop/support/chains.ts'
import { Lab } from '../interop/support/lab.ts'
import { readGenesisFile } from '../src/primitives/genesis-file.ts'
import { type Benchmark, inTemporaryFolder } from './benchmark.ts'
import { blocksIn, clients, inTurns, reportImports, timeImport } from './clients.ts'
import { ethereumJsRate } from './ethereumjs.ts'

/** The whole chain would take EthereumJS a quarter of an hour. Blocks before these only set the contracts up. */
const ETHEREUMJS_BLOCKS = { first: 13, last: 17 }

/** geth 1.17 opens only chains that can merge. */
function withDistantMerge(genesisFile: string): string {
  const genesis = JSON.parse(readFileSync(genesisFile, 'utf8'))
  return JSON.stringify({ ...genesis, config: { ...genesis.config, terminalTotalDifficulty: Number.MAX_SAFE_INTEGER } })
}

export default {
  description: 'import of clique-busy, as a whole process, beside geth and @ethereumjs/vm',
  async run(report) {
    if (!hasRecordedChain('clique-busy')) return report.note('clique-busy is not in KEELSON_DATA')
    const chain = recordedChain('clique-busy')
    const lab = new Lab()
    const merging = lab.write('merging.json', withDistantMerge(chain.genesis))
    const runs = await inTurns(clients(lab, report, ['1.9.7', '1.17.5']), report, (client) =>
      inTemporaryFolder(async (datadir) => {
        await client.run(datadir, 'init', client.name === 'geth 1.17.5' ? merging : chain.genesis).succeeded()
        return timeImport(client, datadir, chain.blocks)
      }),
    ).finally(() => lab.close())
    const rate = reportImports(report, runs)

    const { first, last } = ETHEREUMJS_BLOCKS
    const blocks = (await blocksIn(chain.blocks)).slice(0, last)
    const theirs = await ethereumJsRate(readGenesisFile(chain.genesis), blocks, first)
    report.figure(`@ethereumjs/vm, blocks ${first} to ${last}, one run`, theirs, 'Mgas/s')
    report.figure('Keelson against @ethereumjs/vm', rate / theirs, 'times')
  },
} satisfies Benchmark
