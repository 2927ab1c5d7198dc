import { existsSync } from 'node:fs'
import { freshGenesis, fundedAccount } from '../../builder/fresh-genesis.ts'
import { listedSigners } from '../../consensus/clique/header.ts'
import { type CommandContext, KeelsonError } from '../../plugin/index.ts'
import { DEFAULT_CLIQUE_EPOCH } from '../../primitives/chain-config.ts'
import { readGenesisFile } from '../../primitives/genesis-file.ts'
import { genesisToJson } from '../../primitives/genesis-json.ts'
import { BLANK_HEADER } from '../../primitives/header.ts'
import { writeFileAtomically } from '../../runtime/atomic-file.ts'
import { SECOND_MS } from '../../runtime/units.ts'
import { PIVOT_DEPTH } from '../../sync/pivot.ts'
import { DEV_CHAIN_ID, DEV_FUNDS, devKeys } from '../dev/accounts.ts'
import type { devnetFlags } from './flags.ts'
import { accountOf, MAX_SIGNERS, signerAccounts, trafficAccounts } from './keys.ts'

export interface Shape {
  readonly nodes: number
  readonly signers: number
  readonly period: number
}

/** Sealed before the network opens, so that a snap sync finds a pivot. */
export const HISTORY_BLOCKS = PIVOT_DEPTH + 8

const USUAL_NODES = 5
const USUAL_PERIOD = 2

function writeGenesis(path: string, { signers, period }: Shape, nowMs: number): void {
  const funded = [...devKeys().map(accountOf), ...trafficAccounts()]
  const genesis = freshGenesis({
    chainId: DEV_CHAIN_ID,
    engine: { kind: 'clique', period, epoch: DEFAULT_CLIQUE_EPOCH },
    config: { forkBlocks: { accountKey: 0 } },
    signers: signerAccounts()
      .slice(0, signers)
      .map(({ address }) => address),
    alloc: funded.map(({ address }) => fundedAccount(address, DEV_FUNDS)),
    timestamp: BigInt(Math.floor(nowMs / SECOND_MS) - HISTORY_BLOCKS * period),
  })
  writeFileAtomically(path, [JSON.stringify(genesisToJson(genesis), null, 2)])
}

/** Writes the genesis of a new devnet, or checks the flags against that of a kept one. */
export function settleGenesis(path: string, { settings, clock }: CommandContext<typeof devnetFlags>): Shape {
  if (!existsSync(path)) {
    const { nodes = USUAL_NODES, period = USUAL_PERIOD } = settings
    const shape = { nodes, signers: Math.min(nodes, MAX_SIGNERS), period }
    writeGenesis(path, shape, clock.now())
    return shape
  }
  const refuse = (problem: string): KeelsonError =>
    new KeelsonError('DEVNET_DIFFERS', `the devnet of ${path} ${problem}, or pick another --datadir`)
  const { config, header } = readGenesisFile(path)
  if (config.engine.kind !== 'clique') throw refuse('is not a Clique chain: remove it')
  const { period } = config.engine
  const signers = listedSigners({ ...BLANK_HEADER, ...header }).length
  const { nodes = signers < MAX_SIGNERS ? signers : USUAL_NODES } = settings
  if ((settings.period ?? period) !== period) throw refuse(`has a period of ${period} s: leave out --period`)
  if (nodes < signers) throw refuse(`has ${signers} signers: give at least --nodes ${signers}`)
  return { nodes, signers, period }
}
