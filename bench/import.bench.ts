import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { hasRecordedChain, recordedChain } from '../interop/support/chains.ts'
import { Lab } from '../interop/support/lab.ts'
import { findPeer, type GethVersion } from '../interop/support/peers.ts'
import type { Program } from '../interop/support/process.ts'
import { readBlockFile } from '../src/chain/files/read.ts'
import { decodeBlockHeader } from '../src/primitives/block.ts'
import type { Bytes } from '../src/primitives/bytes.ts'
import { readGenesisFile } from '../src/primitives/genesis-json.ts'
import { type Benchmark, inTemporaryFolder, median, seconds } from './benchmark.ts'
import { ethereumJsRate } from './ethereumjs.ts'

interface Contender {
  readonly name: string
  readonly rates: number[]
  measure(): Promise<number>
}

const GETH_VERSIONS: readonly GethVersion[] = ['1.9.7', '1.17.5']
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
    const blocks: Bytes[] = []
    for await (const { raw } of readBlockFile(chain.blocks)) if (decodeBlockHeader(raw).number > 0) blocks.push(raw)
    const mgas = blocks.reduce((sum, raw) => sum + Number(decodeBlockHeader(raw).gasUsed), 0) / 1e6
    const lab = new Lab()

    const importing = (name: string, launch: (args: string[]) => Program, genesis: string): Contender => ({
      name,
      rates: [],
      measure: () =>
        inTemporaryFolder(async (folder) => {
          const run = (...args: string[]): Promise<string> => launch(['--datadir', folder, ...args]).succeeded()
          await run('init', genesis)
          const elapsed = await seconds(() => run('import', chain.blocks))
          // Old geth ends well even when it has refused a block.
          const last = String(blocks.length)
          await run('export', join(folder, 'last.rlp'), last, last)
          if (!readFileSync(join(folder, 'last.rlp')).equals(blocks.at(-1) as Bytes))
            throw new Error(`${name} fell short`)
          return mgas / elapsed
        }),
    })

    const keelson = importing('Keelson', (args) => lab.keelson(args), chain.genesis)
    const others: Contender[] = []
    for (const version of GETH_VERSIONS) {
      const genesis = version === '1.9.7' ? chain.genesis : lab.write('merging.json', withDistantMerge(chain.genesis))
      const offline = version === '1.9.7' ? ['--nousb'] : []
      if (!findPeer(`geth-v${version}`)) report.note(`geth-v${version} is not in KEELSON_PEERS`)
      else others.push(importing(`geth ${version}`, (args) => lab.geth(version, [...offline, ...args]), genesis))
    }
    const { first, last } = ETHEREUMJS_BLOCKS
    others.push({
      name: `@ethereumjs/vm, blocks ${first} to ${last}`,
      rates: [],
      measure: () => ethereumJsRate(readGenesisFile(chain.genesis), blocks.slice(0, last), first),
    })

    try {
      for (let run = 0; run < report.runs; run++) {
        for (const contender of [keelson, ...others]) contender.rates.push(await contender.measure())
      }
    } finally {
      await lab.close()
    }
    for (const { name, rates } of [keelson, ...others]) report.figure(name, median(rates), 'Mgas/s')
    for (const { name, rates } of others)
      report.figure(`Keelson against ${name}`, median(keelson.rates) / median(rates), 'times')
  },
} satisfies Benchmark
