// What a consensus client sends, and the structure that each version of a method must have.
import type { BlockAttributes } from '../../builder/block-draft.ts'
import { type Bytes, type Hash, isZero } from '../../primitives/bytes.ts'
import type { ChainConfig } from '../../primitives/chain-config.ts'
import { BLOOM_BYTES } from '../../primitives/header.ts'
import type { ExecutionRequest } from '../../primitives/requests.ts'
import { RpcError } from '../errors.ts'
import {
  asAddress,
  asData,
  asHash,
  asQuantity,
  asUint64,
  BadValue,
  dataOfLength,
  invalidParams,
  listOf,
  objectOf,
  optional,
  readParams,
} from '../params.ts'
import { engineError } from './errors.ts'
import { engineForkAt, requireFork } from './forks.ts'

const asWithdrawals = listOf(
  objectOf({ index: asUint64, validatorIndex: asUint64, address: asAddress, amount: asUint64 }),
)

const fromLaterFork = optional((): never => {
  throw new BadValue('must not be given: no supported fork has it')
})

const asPayload = objectOf({
  parentHash: asHash,
  feeRecipient: asAddress,
  stateRoot: asHash,
  receiptsRoot: asHash,
  logsBloom: dataOfLength(BLOOM_BYTES),
  prevRandao: asHash,
  blockNumber: asUint64,
  gasLimit: asUint64,
  gasUsed: asUint64,
  timestamp: asUint64,
  extraData: asData,
  baseFeePerGas: asQuantity,
  blockHash: asHash,
  transactions: listOf(asData),
  withdrawals: optional(asWithdrawals),
  blobGasUsed: optional(asUint64),
  excessBlobGas: optional(asUint64),
  blockAccessList: fromLaterFork,
  slotNumber: fromLaterFork,
})

const asAttributes = objectOf({
  timestamp: asUint64,
  prevRandao: asHash,
  suggestedFeeRecipient: asAddress,
  withdrawals: optional(asWithdrawals),
  parentBeaconBlockRoot: optional(asHash),
})

/** Zeros stand for no block. */
function asMarker(value: unknown): Hash | undefined {
  const hash = asHash(value)
  return isZero(hash) ? undefined : hash
}

export const asForkChoiceState = objectOf({
  headBlockHash: asHash,
  safeBlockHash: asMarker,
  finalizedBlockHash: asMarker,
})

function asRequests(value: unknown): ExecutionRequest[] {
  const requests = listOf(asData)(value)
  if (requests.some((request) => request.length < 2)) throw new BadValue('a request has no data')
  const typeOf = (request: Bytes | undefined): number => request?.[0] ?? -1
  if (requests.every((request, index) => typeOf(request) > typeOf(requests[index - 1]))) return requests
  throw new BadValue('request types must ascend')
}

export interface NewPayload {
  readonly payload: ReturnType<typeof asPayload>
  /** From Cancun, as is the next. */
  readonly blobHashes: readonly Hash[] | undefined
  readonly parentBeaconBlockRoot: Hash | undefined
  /** From Prague. */
  readonly requests: readonly ExecutionRequest[] | undefined
}

/** Names the first field that is there and must not be, or the reverse. */
function misfit<Fields extends object>(
  fields: Fields,
  wanted: { [Name in keyof Fields]?: boolean },
): string | undefined {
  const [name, isWanted] =
    Object.entries(wanted).find(([field, needed]) => needed !== (fields[field as keyof Fields] !== undefined)) ?? []
  return name && `${name} ${isWanted ? 'is missing' : 'must not be given'} for this version and fork`
}

/** Version 2 serves the forks on both sides of Shanghai. */
function needsWithdrawals(config: ChainConfig, version: number, timestamp: bigint): boolean {
  return version === 2 ? engineForkAt(config, timestamp) !== 'paris' : version > 2
}

export function readNewPayload(config: ChainConfig, version: number, params: readonly unknown[]): NewPayload {
  const all = [asPayload, listOf(asHash), asHash, asRequests] as const
  const parsers = all.slice(0, version < 3 ? 1 : version) as unknown as typeof all
  const [payload, blobHashes, parentBeaconBlockRoot, requests] = readParams(params, ...parsers)
  const withdrawals = needsWithdrawals(config, version, payload.timestamp)
  const problem = misfit(payload, { withdrawals, blobGasUsed: version >= 3, excessBlobGas: version >= 3 })
  if (problem) throw invalidParams(`invalid argument 0: ${problem}`)
  requireFork(config, 'newPayload', version, payload.timestamp)
  return { payload, blobHashes, parentBeaconBlockRoot, requests }
}

function parseAttributes(value: unknown): ReturnType<typeof asAttributes> {
  try {
    return readParams([undefined, value], () => undefined, asAttributes)[1]
  } catch (error) {
    throw error instanceof RpcError ? engineError('invalidAttributes', error.message) : error
  }
}

export function readAttributes(config: ChainConfig, version: number, value: unknown): BlockAttributes {
  const attributes = parseAttributes(value)
  const { timestamp, prevRandao, suggestedFeeRecipient, withdrawals, parentBeaconBlockRoot } = attributes
  const wanted = { withdrawals: needsWithdrawals(config, version, timestamp), parentBeaconBlockRoot: version >= 3 }
  const problem = misfit(attributes, wanted)
  if (problem) throw engineError('invalidAttributes', problem)
  requireFork(config, 'forkchoiceUpdated', version, timestamp)
  return { timestamp, mixHash: prevRandao, coinbase: suggestedFeeRecipient, withdrawals, parentBeaconBlockRoot }
}
