// Calls that the protocol itself makes before and after a block's transactions, and the requests that result.
import { executeMessage } from '../evm/call-stack.ts'
import type { BlockContext } from '../evm/context.ts'
import type { MessageResult } from '../evm/message.ts'
import { wordOf } from '../evm/word.ts'
import { type Address, type Bytes, EMPTY_BYTES, fromHex, toHex } from '../primitives/bytes.ts'
import { type ChainConfig, requestContract, STANDARD_REQUEST_CONTRACTS } from '../primitives/chain-config.ts'
import { InvalidBlockError } from '../primitives/invalid-block.ts'
import type { Receipt } from '../primitives/receipt.ts'
import type { ExecutionRequest } from '../primitives/requests.ts'
import { depositsIn } from './deposits.ts'

const SYSTEM_ADDRESS = fromHex('0xfffffffffffffffffffffffffffffffffffffffe')
const SYSTEM_CALL_GAS = 30_000_000n

export const SYSTEM_CONTRACTS = {
  /** EIP-4788. */
  beaconRoots: fromHex('0x000f3df6d732807ef1319fb7b8bb8522d0beac02'),
  /** EIP-2935. */
  blockHashes: fromHex('0x0000f90827f1c53a10cb7a02335b175320002935'),
  /** EIP-7002, unless the chain's config moves it. */
  withdrawalRequests: STANDARD_REQUEST_CONTRACTS.withdrawalRequestContractAddress,
  /** EIP-7251, likewise. */
  consolidationRequests: STANDARD_REQUEST_CONTRACTS.consolidationRequestContractAddress,
} as const

/** Undefined if the contract is not there. */
function systemCall(block: BlockContext, contract: Address, data: Bytes): MessageResult | undefined {
  const { key, code } = block.state.accountAt(contract)
  if (code.isEmpty) return undefined
  block.state.warmAccount(key)
  const result = executeMessage(
    { block, origin: SYSTEM_ADDRESS, gasPrice: 0n, blobHashes: [], tracer: undefined },
    { kind: 'CALL', from: wordOf(SYSTEM_ADDRESS), to: key, value: 0n, gas: SYSTEM_CALL_GAS, data },
  )
  block.state.endTransaction()
  return result
}

/** Records the parent's hash and beacon root. A contract that is absent or fails does not make the block invalid. */
export function runOpeningCalls(block: BlockContext): void {
  const { rules, header } = block
  if (rules.beaconRoot && header.parentBeaconBlockRoot) {
    systemCall(block, SYSTEM_CONTRACTS.beaconRoots, header.parentBeaconBlockRoot)
  }
  if (rules.blockHashHistory) systemCall(block, SYSTEM_CONTRACTS.blockHashes, header.parentHash)
}

function dequeue(block: BlockContext, contract: Address): Bytes {
  const result = systemCall(block, contract, EMPTY_BYTES)
  if (!result) {
    throw new InvalidBlockError(
      'execution',
      'SYSTEM_CONTRACT_MISSING',
      `system contract ${toHex(contract)} has no code`,
    )
  }
  if (result.halt) {
    throw new InvalidBlockError(
      'execution',
      'SYSTEM_CALL_FAILED',
      `system contract ${toHex(contract)} failed: ${result.halt}`,
    )
  }
  return result.output
}

/** EIP-7685: deposits, withdrawals and consolidations, which are types 0, 1 and 2. */
export function collectRequests(
  block: BlockContext,
  config: ChainConfig,
  receipts: readonly Receipt[],
): ExecutionRequest[] {
  // Under Clique no beacon chain would act on them, so there are none, and no contract can halt the chain.
  if (!block.rules.proofOfStake) return []
  const byType = [
    depositsIn(receipts, config.depositContractAddress),
    dequeue(block, requestContract(config, 'withdrawalRequestContractAddress')),
    dequeue(block, requestContract(config, 'consolidationRequestContractAddress')),
  ]
  return byType.flatMap((data, type) => (data.length === 0 ? [] : [Buffer.concat([Buffer.of(type), data])]))
}
