import * as ethers from 'ethers'
import * as viem from 'viem'
import { mnemonicToAccount } from 'viem/accounts'
import { localhost } from 'viem/chains'
import { ipc } from 'viem/node'
import { expect, onTestFinished, test } from 'vitest'
import { WebSocket } from 'ws'
import { createNode } from '../../src/index.ts'
import { DEV_MNEMONIC } from '../../src/plugins/dev/accounts.ts'
import { eventually } from '../../src/testing/index.ts'
import { compileVault } from '../support/vault.ts'
import { servingSettings } from './served.ts'

const { abi, bytecode } = compileVault()
const POLL_MS = 20
const TYPED = {
  domain: { name: 'Keelson', chainId: 1337 },
  types: {
    Note: [
      { name: 'amounts', type: 'uint256[]' },
      { name: 'text', type: 'string' },
    ],
  },
  primaryType: 'Note',
  message: { amounts: [1n, 2n ** 200n], text: 'é' },
}

async function devNode() {
  const apis = { 'http.api': 'eth,net,personal', 'ws.api': 'eth,net,personal' }
  const node = await createNode({
    threads: false,
    settings: { dev: true, verbosity: 0, ...apis, ...servingSettings() },
  })
  onTestFinished(() => node.stop())
  await node.start()
  return Object.assign(node, { urls: await node.request({ method: 'rpc_endpoints' }) })
}

const VIEM_TRANSPORTS = {
  HTTP: ({ urls }) => viem.http(urls.http),
  'batched HTTP': ({ urls }) => viem.http(urls.http, { batch: true }),
  WebSocket: ({ urls }) => viem.webSocket(urls.ws, { reconnect: false }),
  IPC: ({ urls }) => ipc(urls.ipc, { reconnect: false }),
  'the provider': (node) => viem.custom(node),
}

function viemClient(transport, account) {
  const client = viem.createWalletClient({
    account,
    chain: localhost,
    transport,
    pollingInterval: POLL_MS,
    cacheTime: 0,
  })
  onTestFinished(async () => (await client.transport.getRpcClient?.())?.close())
  return client.extend(viem.publicActions)
}

test.each(Object.keys(VIEM_TRANSPORTS))(
  'viem deploys, sends, waits, decodes a revert and watches over %s',
  async (name) => {
    const client = viemClient(VIEM_TRANSPORTS[name](await devNode()), mnemonicToAccount(DEV_MNEMONIC))
    const deployed = await client.waitForTransactionReceipt({ hash: await client.deployContract({ abi, bytecode }) })
    const vault = viem.getContract({ abi, address: deployed.contractAddress, client })
    const seen = []
    const unwatch = vault.watchEvent.Stored({}, { onLogs: (logs) => seen.push(...logs) })
    // viem does not say when its watch is in place.
    await eventually(async () => {
      const receipt = await client.waitForTransactionReceipt({ hash: await vault.write.store([42n]) })
      expect(receipt.status).toBe('success')
      return seen.length > 0
    })
    unwatch()
    expect(seen[0].args).toEqual({ who: client.account.address, value: 42n })
    expect(await vault.read.held([client.account.address])).toBe(42n)

    const revertOf = (work) =>
      work.catch((error) => error.walk((cause) => cause instanceof viem.ContractFunctionRevertedError))
    expect((await revertOf(vault.simulate.store([101n]))).data).toMatchObject({
      errorName: 'TooLarge',
      args: [101n, 100n],
    })
    expect((await revertOf(vault.write.store([13n]))).reason).toBe('unlucky')
  },
)

const ETHERS_OPTIONS = { pollingInterval: POLL_MS, cacheTimeout: -1, batchStallTime: 0 }
const ETHERS_PROVIDERS = {
  HTTP: ({ urls }) => new ethers.JsonRpcProvider(urls.http, undefined, ETHERS_OPTIONS),
  WebSocket: ({ urls }) => new ethers.WebSocketProvider(() => new WebSocket(urls.ws), undefined, ETHERS_OPTIONS),
  IPC: ({ urls }) => new ethers.IpcSocketProvider(urls.ipc, undefined, ETHERS_OPTIONS),
  'the provider': (node) => new ethers.BrowserProvider(node, undefined, ETHERS_OPTIONS),
}

test.each(Object.keys(ETHERS_PROVIDERS))(
  'ethers deploys, sends, waits, decodes a revert and watches over %s',
  async (name) => {
    const provider = ETHERS_PROVIDERS[name](await devNode())
    // Its IPC provider throws an unhandled error when the other end closes first.
    provider.socket?.removeAllListeners('end')
    const wallet = ethers.Wallet.fromPhrase(DEV_MNEMONIC, provider)
    const vault = await (await new ethers.ContractFactory(abi, bytecode, wallet).deploy()).waitForDeployment()
    const seen = []
    await vault.on('Stored', (who, value) => seen.push({ who, value }))
    await eventually(async () => {
      expect((await (await vault.store(42n)).wait()).status).toBe(1)
      return seen.length > 0
    })
    expect(seen[0]).toEqual({ who: wallet.address, value: 42n })
    expect(await vault.held(wallet.address)).toBe(42n)

    const { revert } = await vault.store.staticCall(101n).catch((error) => error)
    expect([revert.name, ...revert.args]).toEqual(['TooLarge', 101n, 100n])
    await expect(vault.store(13n)).rejects.toMatchObject({ code: 'CALL_EXCEPTION', reason: 'unlucky' })
  },
)

test("the node's accounts sign as the libraries do, and concurrent sends get a nonce each", async () => {
  const node = await devNode()
  const local = mnemonicToAccount(DEV_MNEMONIC)
  const client = viemClient(viem.http(node.urls.http), local.address)
  expect((await client.getAddresses())[0]).toBe(local.address)
  expect(await client.signTypedData(TYPED)).toBe(await local.signTypedData(TYPED))
  const signer = await ETHERS_PROVIDERS['the provider'](node).getSigner()
  expect(await signer.signTypedData(TYPED.domain, TYPED.types, TYPED.message)).toBe(await local.signTypedData(TYPED))
  const signature = await local.signMessage({ message: 'é' })
  expect([await client.signMessage({ message: 'é' }), await signer._legacySignMessage('é')]).toEqual([
    signature,
    signature,
  ])

  const call = (method, ...params) => node.request({ method, params })
  const request = { from: local.address, to: local.address, value: '0x1' }
  for (const [type, fees] of [
    ['legacy', { gasPrice: '0x77359400' }],
    ['eip2930', { type: '0x1' }],
    ['eip1559', {}],
  ]) {
    const { raw, tx } = await call('eth_signTransaction', { ...request, ...fees })
    expect(viem.parseTransaction(raw)).toMatchObject({ type, chainId: 1337, gas: 21_000n })
    expect(await viem.recoverTransactionAddress({ serializedTransaction: raw })).toBe(local.address)
    expect((await call('eth_fillTransaction', { ...request, ...fees })).tx).toMatchObject({
      gas: tx.gas,
      type: tx.type,
      r: '0x0',
    })
  }
  await expect(call('eth_sign', `0x${'11'.repeat(20)}`, '0x')).rejects.toThrow('unknown account')
  await expect(call('eth_signTypedData_v4', local.address, { ...TYPED, message: {} })).rejects.toMatchObject({
    code: -32602,
  })

  const hashes = await Promise.all([1n, 2n, 3n].map((value) => client.sendTransaction({ to: local.address, value })))
  for (const hash of hashes) await client.waitForTransactionReceipt({ hash })
  expect(await client.getTransactionCount(local)).toBe(3)
})
