// The SDKs of Klaytn and Ethereum, as published, against three nodes on loopback.
import { JsonRpcProvider, TxType, Wallet } from '@kaiachain/ethers-ext/v6'
import Caver from 'caver-js'
import * as ethers from 'ethers'
import { createPublicClient, http } from 'viem'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { accountKeyToJson } from '../../src/klaytn/index.ts'
import { Accounts } from '../../src/plugins/accounts/service.ts'
import { toHex } from '../../src/primitives/bytes.ts'
import { compressPublicKey } from '../../src/primitives/secp256k1.ts'
import { SCRIBE } from '../../src/testing/block-filler.ts'
import { ChainMaker, eventually, startTestNode } from '../../src/testing/index.ts'
import { example, runExample } from '../support/manual.ts'
import { RECIPIENT } from '../support/transactions.ts'
import { holders, KEYS_ON, multiSig, roleBased, single } from './support.ts'

const maker = new ChainMaker({ ...KEYS_ON, period: 0 })
const [ann, bob, cat] = holders
const to = toHex(RECIPIENT)
const GAS = 300_000
const nodes = []
/** The node that the SDKs talk to is two hops from the one that seals. */
let url = ''

beforeAll(async () => {
  for (const settings of [{}, {}, { http: true, 'http.port': 0 }]) {
    const node = await startTestNode({ genesis: maker.genesis, threads: false, settings: { port: 0, ...settings } })
    if (nodes.length > 0) node.parts.network.addStatic(nodes.at(-1).enode)
    nodes.push(node)
  }
  await eventually(() => nodes[1].parts.network.peerCount === 2)
  nodes[0].parts.services.get(Accounts).unlock(maker.signers[0].key)
  await nodes[0].request({ method: 'miner_start' })
  url = (await nodes[2].request({ method: 'rpc_endpoints' })).http
})
afterAll(() => Promise.all(nodes.map((node) => node.stop())))

const hex = ({ address }) => toHex(address)
const balanceOf = (account) => nodes[2].chain.state(nodes[2].chain.head().hash).account(account.address).balance

/** A node that lacks a key change would not pass on what the new key signs. */
async function onceInStep(pending) {
  const result = await pending
  await eventually(() => new Set(nodes.map(({ chain }) => chain.head().number)).size === 1)
  return result
}

async function expectKeyOnEveryNode(account, key) {
  for (const node of nodes) {
    const reported = await node.request({ method: 'kaia_getAccountKey', params: [hex(account), 'latest'] })
    expect(reported).toEqual(accountKeyToJson(key))
  }
}

test("the manual's rotation with caver-js works", async () => {
  const owner = maker.accounts.at(-1)
  const code = example('docs/account-keys.md', 'new Caver').replace('http://127.0.0.1:8545', url)
  const given = { Caver, address: hex(owner), newPublicKey: toHex(ann.publicKey), oldPrivateKey: toHex(owner.key) }
  await onceInStep(runExample(code, given))
  await expectKeyOnEveryNode(owner, single(ann))
})

test('caver-js rotates a key, spends from 2 of 3, uses roles and has a sponsor pay', async () => {
  const caver = new Caver(url)
  const [owner, guest] = maker.accounts
  const from = hex(owner)
  const { klay } = caver.rpc
  const keyring = (account, signers) =>
    caver.wallet.keyring.create(
      hex(account),
      signers.map(({ key }) => toHex(key)),
    )
  const points = (...members) => members.map(({ publicKey }) => toHex(publicKey))
  const signed = (type, fields, signers, sender = owner) =>
    caver.transaction[type].create({ from: hex(sender), gas: GAS, ...fields }).sign(keyring(sender, signers))
  const send = async (...parts) => klay.sendRawTransaction(await signed(...parts))
  const spend = (...signers) => send('valueTransfer', { to, value: 1 }, signers)
  const install = (account, ...signers) => onceInStep(send('accountUpdate', { account }, signers))

  const rotated = caver.account.createWithAccountKeyPublic(from, ...points(ann))
  const receipt = await install(rotated, owner)
  expect(receipt).toMatchObject({ status: '0x1', type: 'TxTypeAccountUpdate', key: rotated.getRLPEncodingAccountKey() })
  await expectKeyOnEveryNode(owner, single(ann))
  await expect(spend(owner)).rejects.toThrow(/invalid sender/)

  const options = new caver.account.weightedMultiSigOptions(2, [1, 1, 1])
  await install(caver.account.createWithAccountKeyWeightedMultiSig(from, points(ann, bob, cat), options), ann)
  await expect(spend(bob)).rejects.toThrow(/invalid sender/)
  expect(await spend(bob, cat)).toMatchObject({ status: '0x1', gasUsed: '0x8ca0', signatures: [{}, {}] })

  const roles = caver.account.createWithAccountKeyRoleBased(from, [points(ann), points(bob), points(cat)])
  await install(roles, ann, cat)
  await expectKeyOnEveryNode(owner, roleBased(single(ann), single(bob), single(cat)))
  await expect(install(rotated, ann)).rejects.toThrow(/account update key/)
  expect(await spend(ann)).toMatchObject({ status: '0x1', from, to })

  const before = [guest, owner].map(balanceOf)
  const sponsored = await signed('feeDelegatedValueTransfer', { to, value: 5 }, [guest], guest)
  const paid = await klay.sendRawTransaction(await sponsored.signAsFeePayer(keyring(owner, [cat])))
  expect(paid).toMatchObject({ feePayer: from, senderTxHash: sponsored.getSenderTxHash(), typeInt: 9 })
  const fee = BigInt(paid.gasUsed) * BigInt(paid.effectiveGasPrice)
  expect([guest, owner].map(balanceOf)).toEqual([before[0] - 5n, before[1] - fee])
  const fetched = await caver.transaction.getTransactionByHash(paid.transactionHash)
  expect(fetched.getRLPEncoding()).toBe(sponsored.getRLPEncoding())

  const json = await klay.getAccountKey(from)
  expect(await klay.encodeAccountKey(roles.accountKey)).toBe(roles.getRLPEncodingAccountKey())
  expect(await klay.decodeAccountKey(roles.getRLPEncodingAccountKey())).toEqual(json)
  expect(await klay.getAccount(from)).toMatchObject({ accType: 1, account: { nonce: 5, key: json } })
  expect(await klay.getAccountKey(from, 0)).toEqual({ keyType: 1, key: {} })
  expect(await klay.getAccount(hex(SCRIBE))).toMatchObject({ accType: 2, account: { key: { keyType: 3 } } })
  expect(await klay.getAccountKey(hex(cat))).toBeNull()
  const ethereum = caver.transaction.ethereumDynamicFee.create({ to, value: 1, gas: GAS })
  const wrapped = await klay.sendRawTransaction(await ethereum.sign(toHex(guest.key)))
  expect(wrapped).toMatchObject({ status: '0x1', type: 'TxTypeEthereumDynamicFee' })
})

test('ethers-ext does the same, and viem and ethers read the blocks', async ({ onTestFinished }) => {
  const provider = Object.assign(new JsonRpcProvider(url), { pollingInterval: 50 })
  const plain = new ethers.JsonRpcProvider(url, undefined, { pollingInterval: 50, cacheTimeout: -1 })
  onTestFinished(() => [provider, plain].forEach((each) => void each.destroy()))
  const [owner, guest] = maker.accounts.slice(2)
  const from = hex(owner)
  const wallet = (signer, account = owner) => new Wallet(hex(account), toHex(signer.key), provider)
  const point = ({ publicKey }) => toHex(compressPublicKey(publicKey))
  const publicKey = (holder) => ({ type: 2, key: point(holder) })
  const hashes = []
  async function mined(response) {
    const receipt = await onceInStep((await response).wait())
    expect(receipt.status).toBe(1)
    hashes.push(receipt.hash)
    return receipt
  }
  async function send(fields, ...signers) {
    // The SDK's provider takes no options, and repeats an answer for 250 ms, in which a block may be sealed.
    const nonce = await plain.getTransactionCount(from, 'pending')
    let tx = await wallet(signers[0]).populateTransaction({ from, nonce, ...fields })
    for (const signer of signers.slice(0, -1)) tx = await wallet(signer).signTransaction(tx)
    return mined(wallet(signers.at(-1)).sendTransaction(tx))
  }
  const spend = (...signers) => send({ type: TxType.ValueTransfer, to, value: 1 }, ...signers)
  const install = (key, ...signers) => send({ type: TxType.AccountUpdate, key, gasLimit: GAS }, ...signers)

  await send({ type: TxType.AccountUpdate, key: publicKey(ann) }, owner)
  await expect(spend(owner)).rejects.toThrow(/invalid sender/)
  await install({ type: 4, threshold: 2, keys: [ann, bob, cat].map((holder) => [1, point(holder)]) }, ann)
  await expectKeyOnEveryNode(owner, multiSig(2, [ann, bob, cat]))
  await expect(spend(cat)).rejects.toThrow(/invalid sender/)
  expect((await spend(ann, cat)).gasUsed).toBe(36_000n)
  await install({ type: 5, keys: [ann, bob, cat].map(publicKey) }, bob, cat)
  await expect(spend(bob)).rejects.toThrow(/transaction key/)
  await spend(ann)

  const before = [guest, owner].map(balanceOf)
  const sender = wallet(guest, guest)
  const request = await sender.populateTransaction({ type: TxType.FeeDelegatedValueTransfer, to, value: 5 })
  const { fee } = await mined(wallet(cat).sendTransactionAsFeePayer(await sender.signTransaction(request)))
  expect([guest, owner].map(balanceOf)).toEqual([before[0] - 5n, before[1] - fee])
  await install(publicKey(bob), bob)
  await expectKeyOnEveryNode(owner, single(bob))

  const client = createPublicClient({ transport: http(url) })
  for (const hash of hashes) {
    const receipt = await client.getTransactionReceipt({ hash })
    expect(receipt).toMatchObject({ status: 'success', type: 'legacy', contractAddress: null })
    const { transactions } = await client.getBlock({ blockHash: receipt.blockHash, includeTransactions: true })
    expect(transactions).toMatchObject([{ hash, type: 'legacy', chainId: 1337, from: receipt.from }])
    expect((await plain.getBlock(receipt.blockHash, true)).prefetchedTransactions[0].hash).toBe(hash)
    expect((await (await plain.getTransaction(hash)).wait()).gasUsed).toBe(receipt.gasUsed)
  }
})
