// Reads the three collections of benchmark programs, each of which has a format of its own.
import { readFileSync } from 'node:fs'
import { filesIn, readJson } from '../../conformance/support/files.ts'
import { accountsOf, type FixtureAccounts } from '../../conformance/support/fixtures.ts'
import { type Address, type Bytes, fromHex } from '../../src/primitives/bytes.ts'
import type { GenesisAccount } from '../../src/primitives/genesis.ts'
import { dataPath } from '../benchmark.ts'

export const PROGRAMS_FOLDER = 'bench/evm'

export interface Program {
  readonly name: string
  readonly alloc: readonly GenesisAccount[]
  readonly caller: Address
  /** The contract to call, or initcode that makes it. */
  readonly target: { readonly address: Address } | { readonly initcode: Bytes }
  readonly input: Bytes
}

interface Call {
  readonly sender: string
  readonly to: string
  readonly data: string | string[]
}

type StateTests = Record<string, { pre: FixtureAccounts; transaction: Call | Call[] }>

const DEPLOYER = Buffer.alloc(20, 0xde)

function deployedPrograms(folder: string): Program[] {
  return filesIn(`${PROGRAMS_FOLDER}/${folder}`, '').map((name) => {
    const read = (file: string): Bytes =>
      fromHex(readFileSync(dataPath(PROGRAMS_FOLDER, folder, name, file), 'utf8').trim())
    const target = { initcode: read('bytecode.txt') }
    return { name: `${folder}/${name}`, alloc: [], caller: DEPLOYER, target, input: read('calldata.txt') }
  })
}

/** Where a test has several inputs, its last is taken. */
function stateTestPrograms(folder: string): Program[] {
  const path = `${PROGRAMS_FOLDER}/${folder}`
  return filesIn(path, '.json').flatMap((file) =>
    Object.values(readJson<StateTests>(`${path}/${file}`)).map(({ pre, transaction }) => {
      const { sender, to, data } = [transaction].flat()[0] as Call
      return {
        name: `${folder}/${file.replace('.json', '')}`,
        alloc: accountsOf(pre),
        caller: fromHex(sender),
        target: { address: fromHex(to) },
        input: fromHex([data].flat().at(-1) as string),
      }
    }),
  )
}

export function loadPrograms(): Program[] {
  return [...deployedPrograms('evm-bench'), ...['evmone/main', 'evmone/micro', 'revmc'].flatMap(stateTestPrograms)]
}
