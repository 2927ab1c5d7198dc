// Runs the commands of docs/migrating.md on one signer of a live geth network.
import { cpSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect } from 'vitest'
import { toHex, toQuantity } from '../src/primitives/bytes.ts'
import { ChainMaker } from '../src/testing/index.ts'
import { scribeTransaction } from '../test/support/light.ts'
import { commandsIn, example } from '../test/support/manual.ts'
import { LOOPBACK_FLAGS } from '../test/support/node.ts'
import { madeChain } from './support/chains.ts'
import { RunningNode } from './support/running-node.ts'
import { sealingFlags } from './support/sealing.ts'
import { interopTest } from './support/test.ts'

const PAGE = 'docs/migrating.md'
const NETWORK_ID = ['--networkid', '4242']

const heightOf = async (node) => Number(await node.rpc('eth_blockNumber'))
const blockAt = (node, number) => node.rpc('eth_getBlockByNumber', toQuantity(number), false)

/** Neither of two signers may seal twice in a row, so the chain grows only if both seal and each takes the other's. */
async function expectBothSeal(one, other) {
  const height = Math.max(await heightOf(one), await heightOf(other)) + 4
  for (const node of [one, other]) await node.program.until('more blocks', async () => (await heightOf(node)) > height)
  expect((await blockAt(one, height)).hash).toBe((await blockAt(other, height)).hash)
}

describe.each([
  ['1.9.7', 'istanbul'],
  ['1.11.6', 'london'],
])('geth %s', (version, fork) => {
  interopTest('a signer moves to Keelson as the manual says, and back', { geth: [version] }, async (lab) => {
    const maker = new ChainMaker({ fork, signers: 2, gasLimit: 8_000_000n })
    const genesis = lab.write('genesis.json', readFileSync(madeChain(lab, maker, []).genesis))
    const flagsOf = async (signer) => [...NETWORK_ID, '--mine', ...(await sealingFlags(lab, signer))]
    const [stayingFlags, movingFlags] = [await flagsOf(maker.signers[0]), await flagsOf(maker.signers[1])]
    const datadir = join(lab.folder, 'node')
    mkdirSync(datadir)
    cpSync(join(lab.folder, toHex(maker.signers[1].address)), join(datadir, 'keystore'), { recursive: true })
    lab.write('password.txt', readFileSync(join(lab.folder, 'password')))
    await lab.geth(version, ['--datadir', datadir, 'init', genesis]).succeeded()

    const staying = await lab.startGeth(version, { genesis, flags: stayingFlags })
    const startOld = () => lab.startGeth(version, { genesis, datadir, flags: movingFlags })
    const old = await startOld()
    await old.connectTo(staying)
    const send = (nonce) =>
      staying.rpc('eth_sendRawTransaction', toHex(scribeTransaction(maker, maker.accounts[0], nonce).raw))
    const before = await send(0)
    await expectBothSeal(staying, old)
    await old.stop()
    writeFileSync(join(datadir, 'geth/static-nodes.json'), JSON.stringify([staying.enode]))

    async function follow(text) {
      for (const [program, ...args] of commandsIn(example(PAGE, text))) {
        await (program === 'geth' ? lab.geth(version, args) : lab.keelson(args)).succeeded()
      }
    }
    await follow('export chain.rlp')
    const [[, ...args]] = commandsIn(example(PAGE, '--nodekey'))
    const moved = await new RunningNode(
      lab.keelson([...args, ...LOOPBACK_FLAGS]),
      datadir,
      join(datadir, 'geth.ipc'),
    ).ready()
    expect(moved.enode.split('@')[0]).toBe(old.enode.split('@')[0])
    const after = await send(1)
    await expectBothSeal(staying, moved)
    for (const hash of [before, after]) {
      const [ours, theirs] = await Promise.all(
        [moved, staying].map((node) => node.rpc('eth_getTransactionReceipt', hash)),
      )
      expect(ours).toMatchObject({ status: '0x1', blockHash: theirs.blockHash, logs: theirs.logs })
    }
    const height = await heightOf(moved)
    await moved.stop()

    await follow('export back.rlp')
    const back = await startOld()
    expect(await heightOf(back)).toBeGreaterThanOrEqual(height)
    await back.connectTo(staying)
    await expectBothSeal(staying, back)
  })
})
