import { precompilesAt } from '../../evm/precompiles/index.ts'
import type { Tracer } from '../../evm/tracer.ts'
import { type CallResult, executeCall } from '../../execution/call.ts'
import { type Address, type Hex, toHex, ZERO_HASH } from '../../primitives/bytes.ts'
import type { HeaderFields } from '../../primitives/header.ts'
import { type Rules, rulesAt } from '../../primitives/rules.ts'
import { type TransactionFields, TxType } from '../../primitives/transaction.ts'
import type { StateReader } from '../../primitives/world-state.ts'
import { haltError } from './failure.ts'
import type { BlockOverrides, StateOverrides } from './override-params.ts'
import { overrideHeader, overridePrecompiles, overrideWrites } from './overrides.ts'
import { senderOf, type TransactionRequest, transactionOf } from './request.ts'
import { ScratchState } from './scratch-state.ts'
import type { CallSite } from './site.ts'

export interface CallInput {
  readonly request: TransactionRequest
  readonly stateOverrides?: StateOverrides | undefined
  readonly blockOverrides?: BlockOverrides | undefined
}

export interface PreparedCall {
  readonly tx: TransactionFields
  readonly sender: Address
  readonly beneficiary: Address
  readonly header: HeaderFields
  readonly rules: Rules
  readonly state: StateReader
  /** Runs on the same state each time. Throws `InvalidTransactionError`. */
  run(tx: TransactionFields, tracer?: Tracer): CallResult
}

/** Looks at the time before each frame and, if the tracer steps, before each instruction. */
export function timed({ checkTime }: CallSite, tracer: Tracer = {}): Tracer {
  const before =
    <Event>(hook: ((event: Event) => void) | undefined) =>
    (event: Event): void => {
      checkTime()
      hook?.(event)
    }
  return { ...tracer, enter: before(tracer.enter), ...(tracer.beforeStep && { beforeStep: before(tracer.beforeStep) }) }
}

function overriddenState(state: StateReader, overrides: StateOverrides): StateReader {
  if (overrides.length === 0) return state
  const scratch = new ScratchState(state)
  scratch.apply(overrideWrites(state, overrides))
  return scratch
}

/** An overridden number may be past the site's block, and the blocks between have no hashes. */
function blockHashesAt(site: CallSite): (number: number) => Buffer {
  const { header } = site
  const earlier = site.blockHashes(header)
  return (number) => (number < header.number ? earlier(number) : number === header.number ? header.hash : ZERO_HASH)
}

export function prepareCall(site: CallSite, { request, stateOverrides = [], blockOverrides }: CallInput): PreparedCall {
  const { config, gasCap } = site
  const block = blockOverrides ? overrideHeader(site.header, blockOverrides) : site.header
  const gas = request.gas !== undefined && request.gas < gasCap ? request.gas : gasCap
  const tx = transactionOf(request, gas, config, block)
  // A call that pays nothing sees fees of nothing, so that no contract finds a gas price below the base fee.
  const header = tx.maxFeePerGas === 0n && block.baseFeePerGas ? { ...block, baseFeePerGas: 0n } : block
  const namesBlobs = tx.type === TxType.blob || request.maxFeePerBlobGas !== undefined
  const blobBaseFee = namesBlobs && tx.maxFeePerBlobGas === 0n ? 0n : blockOverrides?.blobBaseFee
  const rules = rulesAt(config, header)
  const state = overriddenState(site.state, stateOverrides)
  const precompiles = overridePrecompiles(precompilesAt(rules), stateOverrides)
  const sender = senderOf(request)
  const beneficiary = blockOverrides?.feeRecipient ?? site.beneficiary(site.header)
  const blockHash = blockHashesAt(site)
  const run = (variant: TransactionFields, tracer?: Tracer): CallResult => {
    const env = { config, beneficiary, blockHash, precompiles, blobBaseFee, tracer: timed(site, tracer) }
    return executeCall(variant, sender, header, state, env)
  }
  return { tx, sender, beneficiary, header, rules, state, run }
}

export function call(site: CallSite, input: CallInput): Hex {
  const { tx, run } = prepareCall(site, input)
  const { halt, output } = run(tx)
  if (halt) throw haltError(halt, output)
  return toHex(output)
}
