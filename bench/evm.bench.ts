// Most programs are too short to time, so a block calls one over and over, undoing all but the last call.
import { existsSync } from 'node:fs'
import { freshGenesis, fundedAccount } from '../src/builder/fresh-genesis.ts'
import { contractAddress } from '../src/evm/contract-address.ts'
import { OPCODES } from '../src/evm/opcodes.ts'
import { type CallResult, executeCall } from '../src/execution/call.ts'
import { intrinsicGas } from '../src/execution/transaction-rules.ts'
import { type Address, type Bytes, EMPTY_BYTES, fromBigInt, ZERO_HASH } from '../src/primitives/bytes.ts'
import type { Genesis, GenesisAccount } from '../src/primitives/genesis.ts'
import { rulesAt } from '../src/primitives/rules.ts'
import { BLANK_TRANSACTION, type TransactionFields } from '../src/primitives/transaction.ts'
import { expectDefined } from '../src/runtime/errors.ts'
import { seededRandom } from '../src/runtime/random.ts'
import { createMemoryState } from '../src/state/memory-state.ts'
import { BlockFiller, testAccount } from '../src/testing/block-filler.ts'
import { type Benchmark, dataPath } from './benchmark.ts'
import { runContest } from './evm/contest.ts'
import { loadPrograms, PROGRAMS_FOLDER, type Program } from './evm/programs.ts'
import { buildFirstBlock, type Scenario } from './evm/scenario.ts'

/** Programs that use less are repeated up to about this. */
const BLOCK_GAS = 20_000_000n
const GAS_LIMIT = 4_000_000_000n
const REPEATER = Buffer.alloc(20, 0xee)

const random = seededRandom('programs')
const SENDER = testAccount(random)
const CODES = new Map([...OPCODES].map(([code, { name }]) => [name, code]))

/** Opcodes by name, and bytes to push. */
function assemble(...items: readonly (string | Bytes)[]): Bytes {
  const encode = (item: string | Bytes): number[] =>
    typeof item === 'string'
      ? item.split(' ').map((name) => expectDefined(CODES.get(name), name))
      : [0x5f + item.length, ...item]
  return Buffer.from(items.flatMap(encode))
}

const COPY_INPUT = 'CALLDATASIZE PUSH0 PUSH0 CALLDATACOPY'
const CALL_OPERANDS = 'PUSH0 PUSH0 CALLDATASIZE PUSH0 PUSH0'

/**
 * Stands in for the program's caller. It reverts unless the program succeeded and the call came straight from the
 * transaction. Then it logs the output, which puts that in the receipts root.
 */
function relayTo(target: Address): Bytes {
  const call = assemble(COPY_INPUT, CALL_OPERANDS, target, 'GAS CALL CALLER ORIGIN EQ AND')
  const undo = assemble('JUMPI PUSH0 PUSH0 REVERT')
  const log = assemble('JUMPDEST RETURNDATASIZE PUSH0 PUSH0 RETURNDATACOPY RETURNDATASIZE PUSH0 LOG0')
  return Buffer.concat([call, assemble(Buffer.of(call.length + 2 + undo.length)), undo, log])
}

function repeatCalls(relay: Address, count: bigint): Bytes {
  const start = assemble(COPY_INPUT, fromBigInt(count, 4))
  const countDown = assemble(Buffer.of(1), 'SWAP1 SUB DUP1', Buffer.of(start.length), 'JUMPI')
  return Buffer.concat([start, assemble('JUMPDEST', CALL_OPERANDS, relay, 'GAS CALL POP'), countDown])
}

const contract = (address: Address, code: Bytes): GenesisAccount => ({ ...fundedAccount(address, 0n), nonce: 1n, code })

/** Prague, since Osaka caps a transaction's gas. */
function genesisWith(alloc: readonly GenesisAccount[]): Genesis {
  const funded = [...alloc, fundedAccount(SENDER.address, 10n ** 24n)]
  const engine = { kind: 'beacon' } as const
  return freshGenesis({ chainId: 1337n, engine, fork: 'prague', alloc: funded, timestamp: 0n, gasLimit: GAS_LIMIT })
}

/** `gas` leaves out what the transaction itself costs. */
function rehearse(program: Program, fields: Partial<TransactionFields>): CallResult & { gas: bigint } {
  const genesis = genesisWith(program.alloc)
  const { config } = genesis
  const header = { ...genesis.header, stateRoot: ZERO_HASH }
  const tx = { ...BLANK_TRANSACTION, gasLimit: GAS_LIMIT, ...fields }
  const env = { config, beneficiary: header.coinbase, blockHash: () => ZERO_HASH }
  const result = executeCall(tx, program.caller, header, createMemoryState(genesis.alloc), env)
  return { ...result, gas: result.gasUsed + result.refund - intrinsicGas(rulesAt(config, header), tx).initial }
}

function deployed(program: Program): { alloc: readonly GenesisAccount[]; address: Address } {
  const { target, alloc, caller } = program
  if ('address' in target) return { alloc, address: target.address }
  const address = contractAddress(caller, 0n)
  const writes = rehearse(program, { data: target.initcode }).writes()
  const { code = EMPTY_BYTES, slots } = expectDefined(
    writes.find((write) => write.address.equals(address)),
    `the contract of ${program.name}`,
  )
  return { alloc: [{ ...contract(address, code), storage: slots }], address }
}

async function scenarioOf(program: Program): Promise<Scenario> {
  const { name, caller, input: data } = program
  const { alloc, address } = deployed(program)
  const { gas } = rehearse({ ...program, alloc }, { to: address, data })
  // A call through the relay costs at least this.
  const repeats = BLOCK_GAS / (gas + 3000n)
  const genesis = genesisWith([
    ...alloc.filter((account) => !account.address.equals(caller)),
    contract(caller, relayTo(address)),
    contract(REPEATER, repeatCalls(caller, repeats)),
  ])
  const block = await buildFirstBlock(genesis, { timestamp: 1n }, (draft) => {
    const filler = new BlockFiller(draft, createMemoryState([]), [SENDER], random)
    for (const to of repeats > 0n ? [REPEATER, caller] : [caller]) {
      if (!filler.send({ to, data, gasLimit: draft.gasLeft }).receipt.outcome) throw new Error(`${name} failed`)
    }
  })
  return { name, genesis, blocks: [block] }
}

export default {
  description: 'the standard EVM benchmark programs, each as a block, beside geth and @ethereumjs/vm',
  async run(report) {
    if (!existsSync(dataPath(PROGRAMS_FOLDER))) return report.note(`${PROGRAMS_FOLDER} is not in KEELSON_DATA`)
    const scenarios: Scenario[] = []
    for (const program of loadPrograms()) {
      if (report.match?.test(program.name) ?? true) scenarios.push(await scenarioOf(program))
    }
    await runContest(report, scenarios)
  },
} satisfies Benchmark
