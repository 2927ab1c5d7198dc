// eth_simulateV1: builds a chain of blocks from unsigned calls.

import { bodyRoots } from '../../chain/body.ts'
import { outcomeFields } from '../../chain/outcome.ts'
import { MAX_NONCE } from '../../evm/call-stack.ts'
import { precompilesAt } from '../../evm/precompiles/index.ts'
import type { Tracer } from '../../evm/tracer.ts'
import { BlockExecution } from '../../execution/block.ts'
import type { TransactionResult } from '../../execution/transaction.ts'
import { InvalidTransactionError, type TransactionFault } from '../../execution/transaction-rules.ts'
import { createBlock } from '../../primitives/block.ts'
import { type Address, type Hash, toHex, toQuantity, ZERO_HASH } from '../../primitives/bytes.ts'
import { toChecksumAddress } from '../../primitives/checksum-address.ts'
import { nextBaseFee, nextExcessBlobGas } from '../../primitives/fees.ts'
import { BLANK_HEADER, createHeader, type Header, type HeaderFields } from '../../primitives/header.ts'
import { EMPTY_TRIE_ROOT } from '../../primitives/keccak.ts'
import { rulesAt } from '../../primitives/rules.ts'
import type { Transaction, TransactionFields } from '../../primitives/transaction.ts'
import { createTransaction } from '../../primitives/transaction-codec.ts'
import type { WorldState } from '../../primitives/world-state.ts'
import { MiB } from '../../runtime/units.ts'
import { RpcCode, RpcError } from '../errors.ts'
import { blockJson } from '../json/block.ts'
import { logJson } from '../json/receipt.ts'
import type { JsonObject } from '../json/values.ts'
import { timed } from './call.ts'
import { haltError } from './failure.ts'
import { overrideHeader, overridePrecompiles, overrideWrites } from './overrides.ts'
import { senderOf, type TransactionRequest, transactionOf } from './request.ts'
import { type NumberedLog, simulatedLogs } from './simulated-logs.ts'
import { type PlannedBlock, planBlocks, type Simulation, SimulationCode } from './simulation-plan.ts'
import type { CallSite } from './site.ts'

const FAULT_CODES: Partial<Record<TransactionFault, number>> = {
  NONCE_TOO_LOW: SimulationCode.nonceTooLow,
  NONCE_TOO_HIGH: SimulationCode.nonceTooHigh,
  FEE_CAP_TOO_LOW: SimulationCode.feeCapTooLow,
  INTRINSIC_GAS_TOO_LOW: SimulationCode.intrinsicGas,
  GAS_BELOW_FLOOR: SimulationCode.intrinsicGas,
  INSUFFICIENT_FUNDS: SimulationCode.insufficientFunds,
  BLOCK_GAS_EXCEEDED: SimulationCode.blockGasLimit,
  INITCODE_TOO_LARGE: SimulationCode.initcodeTooLarge,
  TIP_ABOVE_FEE_CAP: RpcCode.invalidParams,
}

/** Of all calls together. The usual gas cap alone would allow 100 MB, which is twice that as JSON. */
const MAX_OUTPUT_BYTES = 16 * MiB
const NO_SIGNATURE = { v: 0n, r: 0n, s: 0n }

interface SimulatedCall {
  readonly tx: Transaction
  readonly sender: Address
  readonly result: TransactionResult
  readonly logs: readonly NumberedLog[]
}

function callJson({ tx, result, logs }: SimulatedCall, header: Header, transactionIndex: number): JsonObject {
  const { halt, output, gasUsed, refund } = result
  const error = halt && haltError(halt, output)
  return {
    status: toQuantity(halt ? 0 : 1),
    returnData: halt ? '0x' : toHex(output),
    gasUsed: toQuantity(gasUsed),
    maxUsedGas: toQuantity(gasUsed + refund),
    logs: logs.map(({ log, index }) => logJson(log, { header, transactionHash: tx.hash, transactionIndex }, index)),
    error: error && {
      code: halt === 'REVERTED' ? error.code : SimulationCode.halted,
      message: error.message,
      data: error.data,
    },
  }
}

class Simulator {
  private readonly site: CallSite
  private readonly options: Simulation
  private readonly state: WorldState
  private readonly hashes = new Map<number, Hash>()
  private readonly realHashes: (number: number) => Hash
  private parent: Header
  /** The cap covers all the calls together. */
  private gasBudget: bigint
  private outputBytes = 0

  constructor(site: CallSite, options: Simulation) {
    this.site = site
    this.options = options
    this.state = site.scratchState()
    this.parent = site.header
    this.realHashes = site.blockHashes(site.header)
    this.gasBudget = site.gasCap
  }

  addBlock({ blockOverrides, stateOverrides, calls: requests }: PlannedBlock): JsonObject {
    const { site, state, options } = this
    site.checkTime()
    this.hashes.set(this.parent.number, this.parent.hash)
    const fields = this.nextHeader(blockOverrides)
    const rules = rulesAt(site.config, fields)
    const precompiles = overridePrecompiles(precompilesAt(rules), stateOverrides)
    state.apply(overrideWrites(state, stateOverrides))
    const execution = new BlockExecution(fields, state, {
      config: site.config,
      beneficiary: fields.coinbase,
      blockHash: (number) => this.hashes.get(number) ?? this.realHashes(number),
      precompiles,
      blobBaseFee: blockOverrides.blobBaseFee,
    })
    const logs = simulatedLogs(options.traceTransfers)
    const tracer = timed(site, logs.tracer)
    const calls = requests.map((request) => ({
      ...this.runCall(execution, fields, request, tracer),
      logs: logs.take(),
    }))

    const withdrawals = rules.withdrawals ? (blockOverrides.withdrawals ?? []) : undefined
    const outcome = execution.finish({ withdrawals, rewards: site.rewards(createHeader(fields)) })
    const body = { transactions: calls.map(({ tx }) => tx), uncles: [], withdrawals }
    const blobGasUsed = rules.blobs && outcome.blobGasUsed
    const header = createHeader({ ...fields, ...bodyRoots(body), ...outcomeFields(outcome, state), blobGasUsed })
    this.parent = header
    const contents = { block: createBlock(header, body), senders: calls.map(({ sender }) => sender) }
    return {
      ...blockJson(contents, options.returnFullTransactions),
      calls: calls.map((call, index) => callJson(call, header, index)),
    }
  }

  private nextHeader(overrides: PlannedBlock['blockOverrides']): HeaderFields {
    const { parent } = this
    const { config } = this.site
    const { coinbase, difficulty, gasLimit } = parent
    const baseFee = nextBaseFee(config, parent)
    const inherited = {
      ...BLANK_HEADER,
      parentHash: parent.hash,
      coinbase,
      difficulty,
      gasLimit,
      baseFeePerGas: this.options.validation || baseFee === undefined ? baseFee : 0n,
      excessBlobGas: nextExcessBlobGas(config, parent, overrides.time),
    }
    const fields = overrideHeader(inherited, overrides)
    const rules = rulesAt(config, fields)
    return {
      ...fields,
      withdrawalsRoot: rules.withdrawals ? EMPTY_TRIE_ROOT : undefined,
      parentBeaconBlockRoot: rules.beaconRoot ? (overrides.beaconRoot ?? ZERO_HASH) : undefined,
    }
  }

  private runCall(execution: BlockExecution, header: HeaderFields, request: TransactionRequest, tracer: Tracer) {
    const sender = senderOf(request)
    const room = header.gasLimit - execution.gasUsed
    const gas = request.gas ?? room
    if (gas > room) {
      throw new RpcError(SimulationCode.blockGasLimit, `block gas limit reached: remaining: ${room}, required: ${gas}`)
    }
    const numbered = { ...request, nonce: request.nonce ?? execution.nonceOf(sender) }
    const fields = transactionOf(numbered, gas < this.gasBudget ? gas : this.gasBudget, this.site.config, header)
    try {
      const result = this.execute(execution, fields, sender, tracer)
      this.gasBudget -= result.gasUsed
      this.outputBytes += result.output.length
      if (this.outputBytes > MAX_OUTPUT_BYTES) {
        throw new RpcError(SimulationCode.clientLimit, `the calls return over ${MAX_OUTPUT_BYTES} bytes`)
      }
      return { tx: createTransaction(fields, NO_SIGNATURE), sender, result }
    } catch (error) {
      if (!(error instanceof InvalidTransactionError)) throw error
      const message = `err: ${error.message} (supplied gas ${fields.gasLimit})`
      throw new RpcError(FAULT_CODES[error.code] ?? RpcCode.internalError, message)
    }
  }

  private execute(
    execution: BlockExecution,
    tx: TransactionFields,
    sender: Address,
    tracer: Tracer,
  ): TransactionResult {
    const lenient = !this.options.validation
    if (!lenient && tx.nonce === MAX_NONCE) {
      const detail = `address ${toChecksumAddress(sender)}, nonce: ${tx.nonce}`
      throw new InvalidTransactionError('NONCE_AT_MAXIMUM', `nonce has max value: ${detail}`)
    }
    const waivers = { anySender: true, uncappedGas: true, anyNonce: lenient, freeGas: lenient }
    return execution.applyUnsigned(tx, sender, waivers, tracer).result
  }
}

/** The result is JSON text, since it can be large. */
export function simulate(site: CallSite, simulation: Simulation): string {
  const blocks = planBlocks(site.header, simulation)
  const simulator = new Simulator(site, simulation)
  return JSON.stringify(blocks.map((block) => simulator.addBlock(block)))
}
