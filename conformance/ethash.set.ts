import { readFileSync } from 'node:fs'
import { finalHash, LightCache } from '../src/consensus/ethash/light-cache.ts'
import { ethashSealHash, verifyEthashSeal } from '../src/consensus/ethash/seal.ts'
import { decodeBlock } from '../src/primitives/block.ts'
import { fromHex } from '../src/primitives/bytes.ts'
import { decodeHeader } from '../src/primitives/header.ts'
import { keccak256 } from '../src/primitives/keccak.ts'
import { presetInfo } from '../src/primitives/presets.ts'
import { type Case, type ConformanceSet, dataPath } from './set.ts'
import { checkDifficulty, type DifficultyVector } from './support/difficulty.ts'
import { filesIn, readUnitFiles, unitCases } from './support/files.ts'
import { configOf, expectSame } from './support/fixtures.ts'

/** By test, then by fork, then by name. */
type DifficultyFile = Record<string, Record<string, Record<string, DifficultyVector>>>

function* difficultyCases(): Iterable<Case> {
  for (const [path, file] of Object.entries(readUnitFiles<DifficultyFile>('DifficultyTests'))) {
    const byFork = Object.values(file).flatMap((test) => Object.entries(test).filter(([fork]) => fork !== '_info'))
    for (const [fork, vectors] of byFork) {
      for (const [name, vector] of Object.entries(vectors)) {
        yield { name: `${path}:${name}`, fork, run: () => checkDifficulty(configOf(fork), vector) }
      }
    }
  }
}

type WorkVector = Record<'header' | 'header_hash' | 'cache_hash' | 'mixHash' | 'result', string>

function checkWork(vector: WorkVector): void {
  const header = decodeHeader(fromHex(vector.header))
  const work = { sealHash: ethashSealHash(header), nonce: header.nonce }
  const cache = new LightCache(0)
  cache.generate()
  expectSame('the seal hash', work.sealHash, vector.header_hash)
  expectSame("the cache's hash", keccak256(cache.bytes), vector.cache_hash)
  expectSame('the mix hash', cache.mixHashes([work])[0], vector.mixHash)
  expectSame('the result', finalHash(work, header.mixHash), vector.result)
}

/** Mainnet blocks from epochs 10, 40 and 146. */
function laterEpochCases(): Case[] {
  const folder = 'chains/public/mainnet/single'
  return filesIn(folder, '.rlp').map((name) => ({
    name,
    run() {
      const { header, uncles } = decodeBlock(readFileSync(dataPath(folder, name)))
      for (const mined of [header, ...uncles]) verifyEthashSeal(presetInfo('mainnet').config, mined)
    },
  }))
}

export default [
  { name: 'unit/difficulty', cases: difficultyCases },
  { name: 'unit/pow', cases: () => unitCases('PoWTests', checkWork) },
  { name: 'chains/later-seals', cases: laterEpochCases },
] satisfies ConformanceSet[]
