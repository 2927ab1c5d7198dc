import { blockHashesFor } from '../chain/block-hashes.ts'
import { bodyRoots } from '../chain/body.ts'
import type { JobContext } from '../chain/jobs.ts'
import { outcomeFields } from '../chain/outcome.ts'
import { BlockExecution, type BlockOutcome } from '../execution/block.ts'
import type { Body, Withdrawal } from '../primitives/block.ts'
import { type Address, ZERO_HASH } from '../primitives/bytes.ts'
import { nextBaseFee, nextExcessBlobGas, nextGasLimit } from '../primitives/fees.ts'
import { BLANK_HEADER, createHeader, type Header, type HeaderFields } from '../primitives/header.ts'
import { EMPTY_TRIE_ROOT } from '../primitives/keccak.ts'
import type { Receipt } from '../primitives/receipt.ts'
import { type Rules, rulesAt } from '../primitives/rules.ts'
import type { Transaction } from '../primitives/transaction.ts'
import type { WorldState } from '../primitives/world-state.ts'

type Chosen = 'coinbase' | 'difficulty' | 'extraData' | 'mixHash' | 'nonce' | 'parentBeaconBlockRoot'

/** What a block's producer chooses. The rest of the header follows from the parent and from execution. */
export interface BlockAttributes extends Partial<Pick<HeaderFields, Chosen>> {
  readonly timestamp: bigint
  /** The gas limit moves toward this, as far as one block may. By default it stays. */
  readonly gasTarget?: bigint | undefined
  /** Who earns the fees, if not the coinbase: on Clique, the signer. */
  readonly beneficiary?: Address | undefined
  readonly withdrawals?: readonly Withdrawal[] | undefined
  readonly uncles?: readonly Header[] | undefined
}

/** A block that lacks only its seal. */
export interface UnsealedBlock {
  readonly fields: HeaderFields
  readonly body: Body
  readonly outcome: BlockOutcome
}

/** A block under construction, on a throwaway copy of its parent's state. Do not keep it across an `await`. */
export class BlockDraft {
  /** Final, but for the fields that depend on the body. */
  readonly fields: HeaderFields
  readonly rules: Rules
  private readonly context: JobContext
  private readonly attributes: BlockAttributes
  private readonly state: WorldState
  private readonly execution: BlockExecution
  private readonly transactions: Transaction[] = []

  constructor(context: JobContext, parent: Header, attributes: BlockAttributes) {
    const { config } = context.chain
    const { timestamp, gasTarget = parent.gasLimit } = attributes
    const base = {
      ...BLANK_HEADER,
      parentHash: parent.hash,
      number: parent.number + 1,
      timestamp,
      coinbase: attributes.coinbase ?? BLANK_HEADER.coinbase,
      difficulty: attributes.difficulty ?? BLANK_HEADER.difficulty,
      extraData: attributes.extraData ?? BLANK_HEADER.extraData,
      mixHash: attributes.mixHash ?? BLANK_HEADER.mixHash,
      nonce: attributes.nonce ?? BLANK_HEADER.nonce,
    }
    this.rules = rulesAt(config, base)
    this.fields = {
      ...base,
      gasLimit: nextGasLimit(config, parent, gasTarget),
      baseFeePerGas: nextBaseFee(config, parent),
      withdrawalsRoot: this.rules.withdrawals ? EMPTY_TRIE_ROOT : undefined,
      blobGasUsed: this.rules.blobs && 0n,
      excessBlobGas: nextExcessBlobGas(config, parent, timestamp),
      parentBeaconBlockRoot: this.rules.beaconRoot ? (attributes.parentBeaconBlockRoot ?? ZERO_HASH) : undefined,
    }
    this.context = context
    this.attributes = attributes
    this.state = context.chain.scratchState(parent.hash)
    this.execution = new BlockExecution(this.fields, this.state, {
      config,
      beneficiary: attributes.beneficiary ?? base.coinbase,
      blockHash: blockHashesFor(context.chain, base),
    })
  }

  get gasLeft(): bigint {
    return this.fields.gasLimit - this.execution.gasUsed
  }

  get blobGasUsed(): bigint {
    return this.execution.blobGasUsed
  }

  /** Throws if the transaction cannot be in this block, which is then as it was. */
  add(tx: Transaction, sender: Address): Receipt {
    const receipt = this.execution.applyTransaction(tx, sender)
    this.transactions.push(tx)
    return receipt
  }

  finish(): UnsealedBlock {
    const { uncles = [] } = this.attributes
    const withdrawals = this.rules.withdrawals ? (this.attributes.withdrawals ?? []) : undefined
    const body = { transactions: this.transactions, uncles, withdrawals }
    const rewards = this.context.engine.rewards(createHeader(this.fields), uncles)
    const outcome = this.execution.finish({ withdrawals, rewards })
    const fields = {
      ...this.fields,
      ...bodyRoots(body),
      ...outcomeFields(outcome, this.state),
      blobGasUsed: this.rules.blobs && outcome.blobGasUsed,
    }
    return { fields, body, outcome }
  }
}
