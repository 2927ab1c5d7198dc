import { createBlock } from '@ethereumjs/block'
import { Common, Mainnet } from '@ethereumjs/common'
import { createLegacyTxFromRLP } from '@ethereumjs/tx'
import { Account, Address } from '@ethereumjs/util'
import { createVM, runTx } from '@ethereumjs/vm'
import { expect, test } from 'vitest'
import { executeCall } from '../../src/execution/call.ts'
import { asBytes } from '../../src/primitives/bytes.ts'
import { rulesAt } from '../../src/primitives/rules.ts'
import { BLANK_TRANSACTION } from '../../src/primitives/transaction.ts'
import { signTransaction } from '../../src/primitives/transaction-codec.ts'
import { randomInt, seededRandom } from '../../src/runtime/random.ts'
import { createMemoryState } from '../../src/state/memory-state.ts'
import { testAccount } from '../../src/testing/block-filler.ts'
import { account, wordOf, worldOf } from '../support/evm.ts'
import { CONTRACTS, randomProgram } from './random-programs.ts'

/** Our name for each fork, and EthereumJS's. */
const FORKS = {
  frontier: 'chainstart',
  homestead: 'homestead',
  eip150: 'tangerineWhistle',
  eip158: 'spuriousDragon',
  byzantium: 'byzantium',
  istanbul: 'istanbul',
  berlin: 'berlin',
  shanghai: 'shanghai',
  cancun: 'cancun',
  osaka: 'osaka',
}
const SEEDS = Number(process.env.KEELSON_SEEDS ?? 8)

function scenario(fork, seed) {
  const random = seededRandom(`${fork} ${seed}`)
  const { header, env } = worldOf({ fork })
  const sender = testAccount(random)
  const storage = [0, 1].map((slot) => ({ slot: wordOf(slot), value: wordOf(1) }))
  const code = () => randomProgram(random, rulesAt(env.config, header))
  const alloc = [
    account(sender.address, { balance: 10n ** 20n }),
    ...CONTRACTS.map((address) => account(address, { nonce: 1n, balance: 100n, code: code(), storage })),
  ]
  const fields = { to: CONTRACTS[0], data: random.bytes(40), value: 1n, maxFeePerGas: 10n ** 10n }
  const gasLimit = BigInt(40_000 + randomInt(random, 1_000_000))
  const tx = signTransaction({ ...BLANK_TRANSACTION, ...fields, gasLimit }, sender.key)
  return { header, env, alloc, tx, sender: sender.address }
}

function runOurs({ header, env, alloc, tx, sender }, tracer) {
  const state = createMemoryState(alloc)
  const { halt, gasUsed, output, logs, writes } = executeCall(tx, sender, header, state, { ...env, tracer }, {})
  state.apply(writes())
  return { failed: halt !== undefined, gasUsed, output, logs, root: state.root() }
}

async function runTheirs({ header, alloc, tx }, hardfork, steps) {
  const common = new Common({ chain: Mainnet, hardfork })
  const vm = await createVM({ common })
  for (const { address, nonce, balance, code, storage } of alloc) {
    await vm.stateManager.putAccount(new Address(address), new Account(nonce, balance))
    await vm.stateManager.putCode(new Address(address), code)
    for (const { slot, value } of storage) await vm.stateManager.putStorage(new Address(address), slot, value)
  }
  vm.evm.events.on('step', ({ pc, gasLeft, depth, stack, opcode }) => {
    if (opcode.name !== 'STOP') steps.push(`${depth + 1} ${pc} ${gasLeft} ${stack}`)
  })
  const { number, coinbase, timestamp, difficulty, gasLimit, baseFeePerGas } = header
  const block = createBlock(
    { header: { number, coinbase, timestamp, difficulty, gasLimit, baseFeePerGas } },
    { common },
  )
  const { execResult, totalGasSpent, receipt } = await runTx(vm, {
    tx: createLegacyTxFromRLP(tx.raw, { common }),
    block,
  })
  return {
    failed: execResult.exceptionError !== undefined,
    gasUsed: totalGasSpent,
    output: asBytes(execResult.returnValue),
    logs: receipt.logs.map(([address, topics, data]) => ({
      address: asBytes(address),
      topics: topics.map(asBytes),
      data: asBytes(data),
    })),
    root: asBytes(await vm.stateManager.getStateRoot()),
  }
}

test.each(Object.keys(FORKS))('random programs on %s rules run as on @ethereumjs/vm, traced or not', async (fork) => {
  let successes = 0
  for (let seed = 0; seed < SEEDS; seed++) {
    const setting = scenario(fork, seed)
    const [ourSteps, theirSteps] = [[], []]
    const expected = await runTheirs(setting, FORKS[fork], theirSteps)
    // STOP is left out, because EthereumJS reports no step for running off the end of the code.
    const beforeStep = ({ opcode, pc, gas, depth, stack }) =>
      opcode !== 0 && ourSteps.push(`${depth} ${pc} ${gas} ${stack()}`)
    const traced = runOurs(setting, { beforeStep })
    expect(ourSteps, `seed ${seed}`).toEqual(theirSteps)
    expect(traced, `seed ${seed}, traced`).toEqual(expected)
    expect(runOurs(setting), `seed ${seed}`).toEqual(expected)
    if (!expected.failed) successes++
  }
  expect(successes).toBeGreaterThan(0)
})
