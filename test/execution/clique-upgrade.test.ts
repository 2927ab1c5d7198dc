import solc from 'solc'
import { decodeFunctionResult, encodeFunctionData } from 'viem'
import { expect, test } from 'vitest'
import { openChain } from '../../src/chain/open.ts'
import { contractAddress } from '../../src/evm/contract-address.ts'
import { fromHex, toHex } from '../../src/primitives/bytes.ts'
import { rulesAt } from '../../src/primitives/rules.ts'
import { ChainMaker } from '../../src/testing/chain-maker.ts'
import { simulatedEnvironment } from '../../src/testing/environment.ts'
import { BENEFICIARY, callIn } from '../support/evm.ts'
import { temporaryFolder } from '../support/temporary.ts'

// By default the compiler uses PUSH0 and MCOPY, and `transient` adds TLOAD and TSTORE. Istanbul has none of them.
const SOURCE = `
  // SPDX-License-Identifier: MIT
  pragma solidity ^0.8.28;
  contract Guestbook {
    string public names;
    bool transient busy;
    event Signed(string name, uint256 randomness);

    function sign(string memory name) external {
      require(!busy);
      busy = true;
      names = string.concat(names, name, ";");
      emit Signed(name, block.prevrandao);
      busy = false;
    }
  }`

function compile() {
  const settings = { outputSelection: { '*': { '*': ['abi', 'evm.bytecode.object'] } } }
  const input = { language: 'Solidity', sources: { source: { content: SOURCE } }, settings }
  const { abi, evm } = JSON.parse(solc.compile(JSON.stringify(input))).contracts.source.Guestbook
  return { abi, initcode: fromHex(evm.bytecode.object) }
}

test("today's Solidity runs on a Clique chain that began on Istanbul and was upgraded to Osaka", async () => {
  const { abi, initcode } = compile()
  const calldata = (functionName, ...args) => fromHex(encodeFunctionData({ abi, functionName, args }))
  const original = new ChainMaker({ fork: 'istanbul' }).genesis
  const time = original.header.timestamp + 4n
  const forks = {
    forkBlocks: { berlin: 3, london: 3 },
    forkTimes: { shanghai: time, cancun: time, prague: time, osaka: time },
  }
  // The same seed makes the same chain, with the upgrade known from the start.
  const maker = new ChainMaker({ fork: 'istanbul', config: forks })
  const guestbook = contractAddress(maker.accounts[0].address, 1n)
  const deploy = (block) => block.send({ data: initcode })
  const before = [...maker.extend(1, { fill: deploy }), ...maker.extend(1)]
  const after = [
    ...maker.extend(1),
    ...maker.extend(1, { fill: deploy }),
    ...maker.extend(2, {
      fill: (block, index) => block.send({ to: guestbook, data: calldata('sign', `guest ${index}`) }),
    }),
  ]

  const path = temporaryFolder()
  async function withChain(genesis, work) {
    const chain = await openChain({ path, genesis, threads: false }, simulatedEnvironment())
    await work(chain).finally(() => chain.close())
  }
  const importAll = ({ writer }, blocks) => writer.importBlocks(blocks.map(({ raw }) => raw))

  await withChain(original, async (chain) => {
    expect(await importAll(chain, before)).toMatchObject({ imported: 2 })
    expect(chain.reader.receipts(1)[0].outcome).toBe(false)
    expect((await importAll(chain, after)).refusal?.kind).toBe('invalid')
  })
  await withChain({ ...original, config: maker.genesis.config }, async () => {})
  await withChain(undefined, async (chain) => {
    const { reader } = chain
    expect(await importAll(chain, after)).toMatchObject({ imported: 4 })
    const header = reader.head()
    expect(rulesAt(reader.config, header).fork).toBe('osaka')
    const world = {
      header,
      state: reader.state(header.number),
      env: { config: reader.config, beneficiary: BENEFICIARY },
    }
    const { output } = callIn(world, { to: guestbook, data: calldata('names') })
    expect(decodeFunctionResult({ abi, functionName: 'names', data: toHex(output) })).toBe('guest 0;guest 1;')
    expect(reader.receipts(header.number)[0].logs[0].data.readBigUInt64BE(56)).toBe(header.difficulty)
  })
})
