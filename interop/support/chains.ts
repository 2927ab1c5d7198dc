import { existsSync, readFileSync } from 'node:fs'
import { dataPath } from '../../bench/benchmark.ts'
import type { Block } from '../../src/primitives/block.ts'
import { toHex } from '../../src/primitives/bytes.ts'
import { genesisToJson } from '../../src/primitives/genesis-json.ts'
import type { ChainMaker } from '../../src/testing/chain-maker.ts'
import type { Lab } from './lab.ts'

export interface ChainFiles {
  readonly genesis: string
  readonly blocks: string
  /** The hash of the last block. */
  readonly head: string
}

export type RecordedChain = 'clique-busy' | 'clique-votes' | 'merged'

export const hasRecordedChain = (name: RecordedChain): boolean => existsSync(dataPath('chains', name))

/** A chain from `KEELSON_DATA`. */
export function recordedChain(name: RecordedChain): ChainFiles {
  const path = (file: string): string => dataPath('chains', name, file)
  const [blocks, head] = name === 'merged' ? ['chain.rlp', 'headblock.json'] : ['chain.rlp.gz', 'head.json']
  return {
    genesis: path('genesis.json'),
    blocks: path(blocks),
    head: JSON.parse(readFileSync(path(head), 'utf8')).hash,
  }
}

/** Writes out blocks that a maker made. */
export function madeChain(lab: Lab, maker: ChainMaker, blocks: readonly Block[]): ChainFiles {
  const head = toHex((blocks.at(-1)?.header ?? maker.reader.genesis).hash)
  return {
    genesis: lab.write(`${head}.json`, JSON.stringify(genesisToJson(maker.genesis))),
    blocks: lab.write(`${head}.rlp`, Buffer.concat(blocks.map(({ raw }) => raw))),
    head,
  }
}
