// Imports the scenarios that it is sent, in one thread, so that Keelson's memory is measured apart from the harness.
import { readFileSync } from 'node:fs'
import type { Chain } from '../../src/chain/open.ts'
import { readGenesisFile } from '../../src/primitives/genesis-file.ts'
import { messageOf } from '../../src/runtime/errors.ts'
import { seconds } from '../benchmark.ts'
import type { ScenarioFiles } from './contenders.ts'
import { withChainInMemory } from './scenario.ts'

function timeImport({ writer }: Chain, file: string): Promise<number> {
  const raw = readFileSync(file)
  return seconds(async () => {
    const { refusal } = await writer.importBlocks([raw])
    if (refusal) throw new Error(refusal.message)
  })
}

async function timeTwins(files: ScenarioFiles): Promise<number[]> {
  const genesis = readGenesisFile(files.genesis)
  const times: number[] = []
  for (const twin of files.twins) {
    await withChainInMemory(genesis, async (chain) => {
      for (const file of files.setUp) await timeImport(chain, file)
      times.push(await timeImport(chain, twin.file))
    })
  }
  return times
}

process.on('message', async (files: ScenarioFiles) => {
  process.send?.(await timeTwins(files).catch(messageOf))
})
