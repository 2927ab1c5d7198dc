import { encodeFunctionData } from 'viem'
import { expect } from 'vitest'
import { contractAddress } from '../src/evm/contract-address.ts'
import { signAuthorization } from '../src/primitives/authorization.ts'
import { fromHex, padLeft, toHex, toQuantity } from '../src/primitives/bytes.ts'
import { TxType } from '../src/primitives/transaction.ts'
import { ChainMaker, SCRIBE } from '../src/testing/index.ts'
import { compileVault } from '../test/support/vault.ts'
import { madeChain, recordedChain } from './support/chains.ts'
import { interopTest } from './support/test.ts'
import { withoutQuirks } from './support/traces.ts'

const GETH = '1.17.5'

const TRACERS = [
  {},
  { enableMemory: true, enableReturnData: true },
  { disableStack: true, disableStorage: true },
  { tracer: 'callTracer' },
  { tracer: 'callTracer', tracerConfig: { withLog: true } },
  { tracer: 'callTracer', tracerConfig: { withLog: true, onlyTopCall: true } },
  { tracer: 'prestateTracer' },
  { tracer: 'prestateTracer', tracerConfig: { includeEmpty: true, disableCode: true } },
  { tracer: 'prestateTracer', tracerConfig: { diffMode: true } },
]

/** Code that fails in each way. */
const FAILING = {
  'invalid opcode': '0xfe',
  'undefined opcode': '0x0c',
  'stack underflow': '0x5f01',
  'bad jump': '0x600556',
  'endless loop': '0x5b5f56',
  'return data out of bounds': '0x60015f5f3e',
  'write in a static call': '0x36600d575f5f60015f305afa005b60015f55',
  'call with no funds': '0x5f5f5f5f6064305af1',
}

async function startBoth(lab, chain) {
  const keelson = await lab.startKeelson({ ...chain, flags: ['--authrpc.port', '0'] })
  const geth = await lab.startGeth(GETH, chain)
  await geth.program.until('its transaction index', async () => (await geth.rpc('eth_syncing')) === false)
  const outcome = (node, request) => node.rpc(...request).catch(({ code, data }) => ({ failed: code, data }))
  /** Gives what both answered. */
  return async (...request) => {
    const [ours, theirs] = await Promise.all([outcome(keelson, request), outcome(geth, request)])
    expect.soft(ours, JSON.stringify(request).slice(0, 300)).toEqual(withoutQuirks(theirs))
    return theirs
  }
}

function eventfulChain(lab) {
  const { abi, bytecode } = compileVault()
  const failing = Object.values(FAILING).map((code, index) => ({
    ...SCRIBE,
    address: padLeft(Buffer.of(0xfa, index), 20),
    code: fromHex(code),
  }))
  const maker = new ChainMaker({ engine: 'beacon', alloc: failing })
  const [ann, bob] = maker.accounts
  const vault = contractAddress(ann.address, 0n)
  const data = (functionName, ...args) => encodeFunctionData({ abi, functionName, args })
  const steps = [
    (block) => block.send({ data: fromHex(bytecode), gasLimit: 3_000_000n }),
    (block) => [5n, 13n, 101n, 0n].map((value) => block.send({ to: vault, data: fromHex(data('store', value)) })),
    (block) => [9n, 0n].map((value) => block.send({ to: vault, value, data: fromHex(data('nest')) })),
    (block) => failing.map(({ address }) => block.send({ to: address, gasLimit: 22_000n })),
    (block) => failing.map(({ address }) => block.send({ to: address, gasLimit: 35_000n })),
    (block) => ['0xfe', '0x60ef5f5360015ff3', '0x5f5ffd'].map((code) => block.send({ data: fromHex(code) })),
    (block) => {
      const authorizations = [signAuthorization({ chainId: 0n, address: vault, nonce: 0n }, bob.key)]
      block.send({ type: TxType.setCode, to: bob.address, data: fromHex(data('store', 3n)), authorizations })
      block.send({ to: bob.address, data: fromHex(data('nest')) })
    },
    (block) => block.sendRandom(10),
  ]
  const blocks = maker.extend(steps.length, { fill: (block, index) => steps[index](block) })
  return { chain: madeChain(lab, maker, blocks), blocks, from: toHex(ann.address), to: toHex(vault), data }
}

interopTest(`traces, calls and reads equal geth ${GETH}'s`, { geth: [GETH] }, async (lab) => {
  const { chain, blocks, from, to, data } = eventfulChain(lab)
  const same = await startBoth(lab, chain)

  for (const { header, transactions } of blocks) {
    const number = toQuantity(header.number)
    for (const options of TRACERS) {
      expect(await same('debug_traceBlockByNumber', number, options)).toHaveLength(transactions.length)
      await same('debug_traceTransaction', toHex(transactions.at(-1).hash), options)
    }
    await same('eth_getBlockByNumber', number, true)
    await same('eth_getBlockReceipts', number)
    await same('eth_getProof', to, ['0x0', `0x${'ab'.repeat(32)}`], number)
  }

  const requests = [data('store', 6n), data('store', 13n), data('store', 101n), data('nest'), data('held', from)]
  for (const input of requests) {
    await same('eth_call', { from, to, input }, 'latest')
    await same('eth_call', { from, to, input }, '0x2', { [to]: { state: {} } }, { number: '0x99' })
    await same('eth_estimateGas', { from, to, input })
    await same('eth_createAccessList', { from, to, input })
    for (const options of TRACERS) await same('debug_traceCall', { from, to, input }, 'latest', options)
  }
  const calls = requests.map((input) => ({ from, to, input, value: '0x0' }))
  calls.push({ from, to, input: data('nest'), value: '0x5' })
  const simulation = { blockStateCalls: [{ calls }, { calls }], traceTransfers: true, returnFullTransactions: true }
  expect(await same('eth_simulateV1', simulation)).toHaveLength(2)
  expect((await same('eth_getLogs', { fromBlock: '0x0', address: to })).length).toBeGreaterThan(3)
  await same('eth_feeHistory', '0x20', 'latest', [0, 25.5, 100])
  await same('eth_config')
})

interopTest(`traces of a recorded chain equal geth ${GETH}'s`, { geth: [GETH], chain: 'merged' }, async (lab) => {
  const same = await startBoth(lab, recordedChain('merged'))
  const head = Number(await same('eth_blockNumber'))
  let traced = 0
  for (let number = head - 40; number <= head; number++) {
    for (const options of TRACERS)
      traced += (await same('debug_traceBlockByNumber', toQuantity(number), options)).length
  }
  expect(traced).toBeGreaterThan(100)
})
