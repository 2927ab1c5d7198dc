import { createPublicClient, createWalletClient, custom, parseEther } from 'viem'
import { mnemonicToAccount } from 'viem/accounts'
import { localhost } from 'viem/chains'
import { expect, onTestFinished, test } from 'vitest'
import { createNode } from '../../src/node/create-node.ts'
import { PendingTransaction, SubmitTransaction } from '../../src/plugin/index.ts'
import { DEV_MNEMONIC, devKeys } from '../../src/plugins/dev/accounts.ts'
import { toHex } from '../../src/primitives/bytes.ts'
import { TxType } from '../../src/primitives/transaction.ts'
import { SimulatedClock } from '../../src/testing/simulated-clock.ts'
import { temporaryFolder } from '../support/temporary.ts'
import { GWEI, RECIPIENT, transfer } from '../support/transactions.ts'

const ann = { key: devKeys()[0] }

async function devNode(settings = {}, options = {}) {
  const clock = new SimulatedClock()
  const node = await createNode({
    clock,
    threads: false,
    settings: { dev: true, verbosity: 0, ...settings },
    ...options,
  })
  onTestFinished(() => node.stop())
  await node.start()
  const call = (method, ...params) => node.request({ method, params })
  return { node, clock, call, send: (tx) => call('eth_sendRawTransaction', toHex(tx.raw)) }
}

test('its accounts are those of the usual test mnemonic, funded and unlocked', async () => {
  const { node, clock } = await devNode()
  const client = { chain: localhost, transport: custom(node) }
  const [wallet, reader] = [createWalletClient(client), createPublicClient(client)]
  const addresses = Array.from(
    { length: 10 },
    (_, addressIndex) => mnemonicToAccount(DEV_MNEMONIC, { addressIndex }).address,
  )
  expect(await wallet.getAddresses()).toEqual(addresses)
  const hash = await wallet.sendTransaction({ account: addresses[9], to: addresses[0], value: parseEther('1') })
  await clock.until(() => node.chain.head().number === 1)
  expect((await reader.getTransactionReceipt({ hash })).status).toBe('success')
  expect(await reader.getBalance({ address: addresses[0], blockTag: 'finalized' })).toBe(parseEther('1000001'))
})

test('it seals as many blocks as the pool needs, and no empty one', async () => {
  const { node, clock, send } = await devNode({ 'dev.gaslimit': 50_000 })
  await Promise.all([4, 3, 2, 1].map((nonce) => send(transfer(ann, nonce))))
  await clock.advance(60_000)
  expect(node.chain.head().number).toBe(0)
  await send(transfer(ann, 0))
  await clock.advance(60_000)
  expect([1, 2, 3, 4].map((number) => node.chain.block(number)?.transactions.length)).toEqual([2, 2, 1, undefined])
})

test('with a period it seals on time, and the pending block shows what is next', async () => {
  const { node, clock, call, send } = await devNode({ 'dev.period': 5 })
  expect((await call('eth_getBlockByNumber', 'pending', false)).transactions).toEqual([])
  const hash = await send(transfer(ann, 0))
  expect((await call('eth_getBlockByNumber', 'pending', false)).transactions).toEqual([hash])
  expect(await call('eth_getBalance', toHex(RECIPIENT), 'pending')).toBe('0x1')
  await clock.advance(4999)
  expect(node.chain.head().number).toBe(0)
  await clock.advance(5002)
  expect([1, 2, 3].map((number) => node.chain.block(number)?.transactions.length)).toEqual([1, 0, undefined])
})

test('with a data directory, its chain and its waiting transactions survive a restart', async () => {
  const datadir = temporaryFolder()
  const first = await devNode({ ipcdisable: true }, { datadir })
  for (const nonce of [0, 2]) await first.send(transfer(ann, nonce))
  await first.clock.until(() => first.node.chain.head().number === 1)
  await first.node.stop()
  const { node, clock, call, send } = await devNode({ ipcdisable: true }, { datadir })
  await send(transfer(ann, 1))
  await clock.until(() => node.chain.head().number === 2)
  expect(await call('eth_getBalance', toHex(RECIPIENT), 'latest')).toBe('0x3')
})

test('plugins submit transactions and hear of them on the bus', async () => {
  const { node, clock } = await devNode()
  const heard = []
  node.bus.on(PendingTransaction, (event) => heard.push(event))
  const { raw, hash } = transfer(ann, 0)
  expect(await node.bus.request(SubmitTransaction, raw)).toEqual(hash)
  await clock.until(() => heard.length > 0)
  expect(heard).toMatchObject([{ hash, raw }])
})

test('RPC refuses a huge fee and a transaction with no chain ID, unless told not to', async () => {
  const dear = transfer(ann, 0, { tip: 10_000n * GWEI })
  const unprotected = transfer(ann, 1, { type: TxType.legacy, chainId: undefined })
  const strict = await devNode()
  const message = 'tx fee (2.10 ether) exceeds the configured cap (1.00 ether)'
  await expect(strict.send(dear)).rejects.toMatchObject({ code: -32000, message })
  await expect(strict.send(unprotected)).rejects.toThrow(
    'only replay-protected (EIP-155) transactions allowed over RPC',
  )
  await expect(strict.call('eth_sendRawTransaction', 7)).rejects.toMatchObject({ code: -32602 })
  const lax = await devNode({ 'rpc.txfeecap': '2.5', 'rpc.allow-unprotected-txs': true })
  for (const tx of [dear, unprotected]) expect(await lax.send(tx)).toBe(toHex(tx.hash))
})
