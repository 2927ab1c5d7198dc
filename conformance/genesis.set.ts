import { createBlock } from '../src/primitives/block.ts'
import { chainConfigToJson } from '../src/primitives/chain-config-json.ts'
import type { Genesis } from '../src/primitives/genesis.ts'
import { parseGenesis } from '../src/primitives/genesis-json.ts'
import { createHeader, type Header } from '../src/primitives/header.ts'
import { loadPreset, PRESET_NAMES, type PresetName } from '../src/primitives/presets.ts'
import { createMemoryState } from '../src/state/memory-state.ts'
import type { ConformanceSet } from './set.ts'
import { readJson, unitCases } from './support/files.ts'
import { expectSame } from './support/fixtures.ts'

const headerOf = ({ header, alloc }: Genesis): Header =>
  createHeader({ ...header, stateRoot: createMemoryState(alloc).root() })

/** The vectors are older than `config`, and one calls a balance `wei`. */
function checkVector(vector: { alloc: Record<string, { wei?: string }>; result: string }): void {
  const accounts = Object.entries(vector.alloc).map(([address, fields]) => [
    address,
    { balance: fields.wei, ...fields },
  ])
  const genesis = parseGenesis({ ...vector, config: { chainId: 1 }, alloc: Object.fromEntries(accounts) })
  expectSame('the block', createBlock(headerOf(genesis), { transactions: [], uncles: [] }).raw, vector.result)
}

async function checkPreset(name: PresetName): Promise<void> {
  const { genesis, genesisHash, config } = await loadPreset(name)
  expectSame("the preset's hash", headerOf(genesis).hash, genesisHash)
  const published = {
    config: chainConfigToJson({ ...config, unsupportedFork: undefined }),
    ...readJson<object>(`chains/public/${name}/genesis.json`),
  }
  expectSame("the published file's hash", headerOf(parseGenesis(published)).hash, genesisHash)
}

export default [
  { name: 'unit/genesis', cases: () => unitCases('GenesisTests', checkVector) },
  { name: 'chains/presets', cases: () => PRESET_NAMES.map((name) => ({ name, run: () => checkPreset(name) })) },
] satisfies ConformanceSet[]
