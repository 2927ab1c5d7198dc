// State tests: one transaction on a given state, with no block around it.
import { executeCall } from '../src/execution/call.ts'
import { checkEnvelope, InvalidTransactionError } from '../src/execution/transaction-rules.ts'
import { fromHex, ZERO_HASH } from '../src/primitives/bytes.ts'
import type { ChainConfig } from '../src/primitives/chain-config.ts'
import { BLANK_HEADER, type HeaderFields } from '../src/primitives/header.ts'
import { keccak256 } from '../src/primitives/keccak.ts'
import { type EventLog, logItems } from '../src/primitives/receipt.ts'
import { DecodeError } from '../src/primitives/rlp-decode.ts'
import { encodeRlp } from '../src/primitives/rlp-encode.ts'
import { rulesAt } from '../src/primitives/rules.ts'
import { decodeTransaction, recoverSender } from '../src/primitives/transaction-codec.ts'
import type { WorldState } from '../src/primitives/world-state.ts'
import { createMemoryState } from '../src/state/memory-state.ts'
import type { ConformanceSet } from './set.ts'
import { filesIn, fixtureCases } from './support/files.ts'
import { accountsOf, configOf, expectSame, type FixtureAccounts, type FixtureConfig } from './support/fixtures.ts'

interface StateFixture {
  readonly config?: FixtureConfig
  readonly env: Record<string, string>
  readonly pre: FixtureAccounts
  readonly post: Record<string, readonly { hash: string; logs: string; txbytes: string; expectException?: string }[]>
}

const FOLDER = 'consensus/eest-gapfill-state-tests-v5.4.0'

function headerOf(env: StateFixture['env']): HeaderFields {
  const quantity = (name: string): bigint | undefined => (env[name] === undefined ? undefined : BigInt(env[name]))
  return {
    ...BLANK_HEADER,
    coinbase: fromHex(env.currentCoinbase as string),
    number: Number(quantity('currentNumber')),
    gasLimit: quantity('currentGasLimit') ?? 0n,
    timestamp: quantity('currentTimestamp') ?? 0n,
    difficulty: quantity('currentDifficulty') ?? 0n,
    mixHash: env.currentRandom ? fromHex(env.currentRandom) : ZERO_HASH,
    baseFeePerGas: quantity('currentBaseFee'),
    excessBlobGas: quantity('currentExcessBlobGas'),
  }
}

/** Gives the logs, or why the transaction is not valid. */
function transact(
  txbytes: string,
  header: HeaderFields,
  config: ChainConfig,
  state: WorldState,
): readonly EventLog[] | string {
  try {
    const tx = decodeTransaction(fromHex(txbytes))
    checkEnvelope(rulesAt(config, header), tx)
    const sender = recoverSender(tx)
    if (!sender) return 'its signature is not valid'
    // The tests have no chain, and agree on this stand-in for its hashes.
    const blockHash = (number: number) => keccak256(Buffer.from(`${number}`))
    const result = executeCall(tx, sender, header, state, { config, beneficiary: header.coinbase, blockHash }, {})
    state.apply(result.writes())
    return result.logs
  } catch (error) {
    if (error instanceof InvalidTransactionError || error instanceof DecodeError) return error.message
    throw error
  }
}

function runStateTest({ config, env, pre, post }: StateFixture): void {
  for (const [network, expectations] of Object.entries(post)) {
    for (const { txbytes, hash, logs, expectException } of expectations) {
      const state = createMemoryState(accountsOf(pre))
      const result = transact(txbytes, headerOf(env), configOf(network, config), state)
      const refused = typeof result === 'string'
      if (refused && !expectException) throw new Error(`a valid transaction was refused: ${result}`)
      if (!refused && expectException) throw new Error(`an invalid transaction was accepted (${expectException})`)
      expectSame('the state root', state.root(), hash)
      expectSame('the hash of the logs', keccak256(encodeRlp(refused ? [] : result.map(logItems))), logs)
    }
  }
}

export default {
  name: 'state/eest-gapfill-v5.4.0',
  parts: () => filesIn(FOLDER, '.jsonl.br'),
  cases: (file) => fixtureCases(`${FOLDER}/${file}`, runStateTest),
} satisfies ConformanceSet
