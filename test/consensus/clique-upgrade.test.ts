import solc from 'solc'
import { encodeFunctionData, getContractAddress } from 'viem'
import { expect, onTestFinished, test } from 'vitest'
import { openChain } from '../../src/chain/open.ts'
import { SYSTEM_CONTRACTS } from '../../src/execution/system-calls.ts'
import { fromHex, toBigInt, toHex } from '../../src/primitives/bytes.ts'
import { EMPTY_REQUESTS_HASH } from '../../src/primitives/requests.ts'
import { ChainMaker } from '../../src/testing/chain-maker.ts'
import { simulatedEnvironment } from '../../src/testing/environment.ts'
import { temporaryFolder } from '../support/temporary.ts'

const SOURCE = `
contract Probe {
  uint256 transient held;
  event Seen(uint256 held, uint256 difficulty, uint256 blobBaseFee, uint256 length);
  function probe(string memory text) external {
    held = 7;
    emit Seen(held, block.prevrandao, block.blobbasefee, bytes(string.concat(text, text)).length);
  }
}`

function compile() {
  const settings = { outputSelection: { '*': { '*': ['abi', 'evm.bytecode.object'] } } }
  const input = { language: 'Solidity', sources: { probe: { content: SOURCE } }, settings }
  const { abi, evm } = JSON.parse(solc.compile(JSON.stringify(input))).contracts.probe.Probe
  return { abi, code: fromHex(evm.bytecode.object) }
}

test('a chain that began on Istanbul is upgraded to Osaka, and runs what solc builds by default', async () => {
  const { abi, code } = compile()
  const forkTimes = { shanghai: 1005n, cancun: 1005n, prague: 1006n, osaka: 1006n }
  const config = { forkBlocks: { berlin: 4, london: 4 }, forkTimes }
  const maker = new ChainMaker({ fork: 'istanbul', signers: 3, timestamp: 1000n, config })
  const upgraded = maker.genesis
  const { berlin, london, ...forkBlocks } = upgraded.config.forkBlocks
  const original = { ...upgraded, config: { ...upgraded.config, forkBlocks, forkTimes: {} } }

  const deployments = []
  const deploy = (block) => deployments.push(block.send({ data: code }))
  const early = maker.extend(3, { fill: deploy })
  const late = [...maker.extend(3), ...maker.extend(1, { fill: deploy })]
  const to = fromHex(getContractAddress({ from: toHex(maker.accounts[0].address), nonce: deployments[3].tx.nonce }))
  const data = fromHex(encodeFunctionData({ abi, functionName: 'probe', args: ['abc'] }))
  late.push(...maker.extend(1, { fill: (block) => block.send({ to, data }) }))

  const path = temporaryFolder()
  const open = (genesis) => openChain({ path, genesis, threads: false }, simulatedEnvironment())
  const rawsOf = (blocks) => blocks.map((block) => block.raw)
  const before = await open(original)
  const { refusal } = await before.writer.importBlocks(rawsOf([...early, ...late]))
  await before.close()
  expect(refusal).toMatchObject({ kind: 'invalid', block: { number: 4 } })

  const chain = await open(upgraded)
  onTestFinished(() => chain.close())
  expect(await chain.writer.importBlocks(rawsOf(late))).toMatchObject({ imported: 5 })
  expect(chain.reader.state(8).account(SYSTEM_CONTRACTS.withdrawalRequests)).toBeUndefined()
  expect([1, 7].map((number) => chain.reader.receipts(number)[0].outcome)).toEqual([false, true])
  const [{ data: seen }] = chain.reader.receipts(8)[0].logs
  expect([0, 32, 64, 96].map((at) => toBigInt(seen, at, at + 32))).toEqual([7n, chain.reader.head().difficulty, 1n, 6n])
})

test('a call to a request contract makes no request under Clique', () => {
  const request = { to: SYSTEM_CONTRACTS.withdrawalRequests, value: 1n, data: Buffer.alloc(56, 1) }
  const hashAfterRequest = (engine) =>
    new ChainMaker({ engine }).extend(2, { fill: (block) => block.send(request) })[1].header.requestsHash
  expect(hashAfterRequest('beacon')).not.toEqual(EMPTY_REQUESTS_HASH)
  expect(hashAfterRequest('clique')).toEqual(EMPTY_REQUESTS_HASH)
})
