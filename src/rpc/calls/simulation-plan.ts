// What eth_simulateV1 is asked to do, checked before any of it runs.
import type { Header } from '../../primitives/header.ts'
import { RpcError } from '../errors.ts'
import { asBoolean, invalidParams, listOf, objectOf, optional } from '../params.ts'
import { asBlockOverrides, asStateOverrides, type BlockOverrides, type StateOverrides } from './override-params.ts'
import { asTransactionRequest, type TransactionRequest } from './request.ts'

/** From the method's specification. */
export const SimulationCode = {
  nonceTooLow: -38010,
  nonceTooHigh: -38011,
  feeCapTooLow: -38012,
  intrinsicGas: -38013,
  insufficientFunds: -38014,
  blockGasLimit: -38015,
  blockNumber: -38020,
  blockTimestamp: -38021,
  initcodeTooLarge: -38025,
  clientLimit: -38026,
  halted: -32015,
} as const

/** geth's limits. */
const MAX_BLOCKS = 256
const MAX_CALLS = 10_000
const SECONDS_PER_BLOCK = 12n

export const asSimulation = objectOf({
  blockStateCalls: listOf(
    objectOf({
      blockOverrides: optional<BlockOverrides>(asBlockOverrides, {}),
      stateOverrides: optional(asStateOverrides, []),
      calls: optional(listOf(asTransactionRequest), []),
    }),
  ),
  traceTransfers: optional(asBoolean, false),
  validation: optional(asBoolean, false),
  returnFullTransactions: optional(asBoolean, false),
})

export type Simulation = ReturnType<typeof asSimulation>

export interface PlannedBlock {
  readonly blockOverrides: BlockOverrides & { readonly number: number; readonly time: bigint }
  readonly stateOverrides: StateOverrides
  readonly calls: readonly TransactionRequest[]
}

/** Gives each block its number and time, and fills the gaps between them with empty blocks. */
export function planBlocks(base: Header, { blockStateCalls: blocks }: Simulation): PlannedBlock[] {
  if (blocks.length === 0) throw invalidParams('invalid argument 0: blockStateCalls is empty')
  if (blocks.reduce((count, { calls }) => count + calls.length, 0) > MAX_CALLS) {
    throw new RpcError(SimulationCode.clientLimit, `too many calls: the limit is ${MAX_CALLS}`)
  }
  const planned: PlannedBlock[] = []
  const last = () => planned.at(-1)?.blockOverrides ?? { number: base.number, time: base.timestamp }
  const next = () => ({ number: last().number + 1, time: last().time + SECONDS_PER_BLOCK })
  for (const block of blocks) {
    const number = block.blockOverrides.number ?? next().number
    if (number <= last().number) {
      throw new RpcError(SimulationCode.blockNumber, `block numbers must be in order: ${number} <= ${last().number}`)
    }
    if (number - base.number > MAX_BLOCKS) throw new RpcError(SimulationCode.clientLimit, 'too many blocks')
    while (next().number < number) planned.push({ blockOverrides: next(), stateOverrides: [], calls: [] })
    const time = block.blockOverrides.time ?? next().time
    if (time <= last().time) {
      throw new RpcError(SimulationCode.blockTimestamp, `block timestamps must be in order: ${time} <= ${last().time}`)
    }
    planned.push({ ...block, blockOverrides: { ...block.blockOverrides, number, time } })
  }
  return planned
}
