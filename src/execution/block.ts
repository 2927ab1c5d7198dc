import type { BlockContext } from '../evm/context.ts'
import type { Tracer } from '../evm/tracer.ts'
import type { Block, Withdrawal } from '../primitives/block.ts'
import { type Address, toHex } from '../primitives/bytes.ts'
import type { HeaderFields } from '../primitives/header.ts'
import { InvalidBlockError } from '../primitives/invalid-block.ts'
import type { Receipt } from '../primitives/receipt.ts'
import type { ExecutionRequest } from '../primitives/requests.ts'
import { blobGasOf, GAS_PER_BLOB, type Transaction, type TransactionFields } from '../primitives/transaction.ts'
import type { WorldState } from '../primitives/world-state.ts'
import { expectDefined } from '../runtime/errors.ts'
import { openKeyRegistry } from './account-keys.ts'
import { drainDao } from './dao-fork.ts'
import { type BlockEnvironment, createBlockContext } from './environment.ts'
import { collectRequests, runOpeningCalls } from './system-calls.ts'
import { runTransaction, type TransactionResult, type Waivers } from './transaction.ts'
import { checkEnvelope, InvalidTransactionError } from './transaction-rules.ts'

export type { BlockEnvironment }

export interface BlockOutcome {
  readonly receipts: Receipt[]
  readonly gasUsed: bigint
  readonly blobGasUsed: bigint
  /** Undefined before Prague. */
  readonly requests: ExecutionRequest[] | undefined
}

/** Ether that the consensus engine creates, in wei. */
interface Credit {
  readonly address: Address
  readonly amount: bigint
}

const WEI_PER_GWEI = 1_000_000_000n
const NO_WAIVERS: Waivers = {}

/**
 * A block in the course of being executed or built. The state sees its changes at `finish`, and before Byzantium after
 * each transaction too. After any error but `InvalidTransactionError`, drop it.
 */
export class BlockExecution {
  gasUsed = 0n
  blobGasUsed = 0n
  private readonly receipts: Receipt[] = []
  private readonly block: BlockContext
  private readonly state: WorldState
  private readonly env: BlockEnvironment

  /** Runs what comes before the transactions. The header's roots and its totals of gas used are not read. */
  constructor(header: HeaderFields, state: WorldState, env: BlockEnvironment) {
    this.block = createBlockContext(header, state, env)
    this.state = state
    this.env = env
    if (env.config.daoForkSupport && env.config.forkBlocks.daoFork === header.number) drainDao(this.block.state)
    if (this.block.rules.accountKeys) openKeyRegistry(this.block.state)
    runOpeningCalls(this.block)
  }

  /** An invalid transaction throws `InvalidTransactionError` and changes nothing, so a builder can try another. */
  applyTransaction(tx: Transaction, sender: Address, tracer: Tracer | undefined = this.env.tracer): Receipt {
    checkEnvelope(this.block.rules, tx)
    return this.applyUnsigned(tx, sender, NO_WAIVERS, tracer).receipt
  }

  /** The same for a simulated transaction, with its output. */
  applyUnsigned(
    tx: TransactionFields,
    sender: Address,
    waivers: Waivers,
    tracer: Tracer | undefined = this.env.tracer,
  ): { receipt: Receipt; result: TransactionResult } {
    this.checkRoom(tx)
    const result = runTransaction(this.block, tx, sender, waivers, tracer)
    this.gasUsed += result.gasUsed
    this.blobGasUsed += blobGasOf(tx)
    const { statusReceipts } = this.block.rules
    if (!statusReceipts) this.flush()
    const outcome = statusReceipts ? result.halt === undefined : this.state.root()
    const receipt = { type: tx.type, outcome, cumulativeGasUsed: this.gasUsed, logs: result.logs }
    this.receipts.push(receipt)
    return { receipt, result }
  }

  nonceOf(address: Address): bigint {
    return this.block.state.accountAt(address).nonce
  }

  /** Runs what comes after the transactions, and writes to the state. Throws `InvalidBlockError`. */
  finish(closing: { withdrawals?: readonly Withdrawal[] | undefined; rewards: readonly Credit[] }): BlockOutcome {
    const { block, receipts, gasUsed, blobGasUsed } = this
    const { state } = block
    for (const { address, amount } of closing.withdrawals ?? []) {
      state.addBalance(state.accountAt(address), amount * WEI_PER_GWEI)
    }
    for (const { address, amount } of closing.rewards) state.addBalance(state.accountAt(address), amount)
    state.endTransaction()
    const requests = block.rules.requests ? collectRequests(block, this.env.config, receipts) : undefined
    this.flush()
    return { receipts, gasUsed, blobGasUsed, requests }
  }

  private checkRoom(tx: TransactionFields): void {
    const gasLeft = this.block.header.gasLimit - this.gasUsed
    if (tx.gasLimit > gasLeft) {
      throw new InvalidTransactionError(
        'BLOCK_GAS_EXCEEDED',
        `gas limit reached: needs ${tx.gasLimit}, the block has ${gasLeft} left`,
      )
    }
    if (tx.blobHashes.length === 0) return
    const blobGasLeft = BigInt(this.block.rules.blobs?.max ?? 0) * GAS_PER_BLOB - this.blobGasUsed
    if (blobGasOf(tx) > blobGasLeft) {
      const detail = `needs ${blobGasOf(tx)}, the block has ${blobGasLeft} left`
      throw new InvalidTransactionError('BLOCK_BLOB_GAS_EXCEEDED', `blob gas limit reached: ${detail}`)
    }
  }

  /** Lets the state see the changes so far. */
  flush(): void {
    this.state.apply(this.block.state.takeWrites())
  }
}

/**
 * Runs a block on its parent's state. Comparing the outcome with the header is left to the caller.
 * Throws `InvalidBlockError` for a bad transaction or a failed system call. Errors from the state pass through.
 */
export function executeBlock(
  block: Block,
  senders: Pick<readonly Address[], 'at'>,
  rewards: readonly Credit[],
  state: WorldState,
  env: BlockEnvironment,
): BlockOutcome {
  const execution = new BlockExecution(block.header, state, env)
  for (const [index, tx] of block.transactions.entries()) {
    try {
      execution.applyTransaction(tx, expectDefined(senders.at(index), 'a sender'))
    } catch (error) {
      if (!(error instanceof InvalidTransactionError)) throw error
      throw new InvalidBlockError('execution', error.code, `transaction ${index} (${toHex(tx.hash)}): ${error.message}`)
    }
  }
  return execution.finish({ withdrawals: block.withdrawals, rewards })
}
