// Imports the scenarios that it is sent, in one thread, so that Keelson's memory and warmth are its own.
import { readFileSync } from 'node:fs'
import { readGenesisFile } from '../../src/primitives/genesis-json.ts'
import { messageOf } from '../../src/runtime/errors.ts'
import { seconds } from '../benchmark.ts'
import type { ScenarioFiles } from './contenders.ts'
import { withChainInMemory } from './scenario.ts'

async function time(files: ScenarioFiles): Promise<{ seconds: number }> {
  const blocks = files.blocks.map((file) => readFileSync(file))
  return withChainInMemory(readGenesisFile(files.genesis), async ({ writer }) => {
    let elapsed = 0
    for (const raw of blocks) {
      elapsed = await seconds(async () => {
        const { refusal } = await writer.importBlocks([raw])
        if (refusal) throw new Error(refusal.message)
      })
    }
    return { seconds: elapsed }
  })
}

process.on('message', async (files: ScenarioFiles) => {
  process.send?.(await time(files).catch((error) => ({ failure: messageOf(error) })))
})
