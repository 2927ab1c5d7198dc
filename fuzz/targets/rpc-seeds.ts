// A valid call of each method, as its name and then its parameters.
import { accountKeyToJson } from '../../src/klaytn/keys/json.ts'
import { encodeAccountKey } from '../../src/klaytn/keys/rlp.ts'
import { toHex, toQuantity, ZERO_HASH } from '../../src/primitives/bytes.ts'
import { TxType } from '../../src/primitives/transaction.ts'
import { payloadJson } from '../../src/rpc/engine/payload.ts'
import { expectDefined } from '../../src/runtime/errors.ts'
import { SCRIBE } from '../../src/testing/block-filler.ts'
import { BOB, ROLE_KEY, sampleTransactions } from './samples.ts'
import type { Stage } from './stage.ts'

export type Call = readonly [method: string, ...params: unknown[]]

const [to, other, word] = [toHex(SCRIBE.address), toHex(BOB.address), toHex(ZERO_HASH)]
const WITHDRAWAL = { index: '0x0', validatorIndex: '0x1', address: other, amount: '0x2' }

function namesOf({ head, node, maker }: Stage) {
  const tx = expectDefined(node.chain.block(head.hash)?.transactions[0], 'a transaction')
  return {
    block: toHex(head.hash),
    tx: toHex(tx.hash),
    from: toHex(expectDefined(maker.accounts[0], 'an account').address),
  }
}

export function methodCalls(stage: Stage): Call[] {
  const { block, tx, from } = namesOf(stage)
  const filter = { fromBlock: '0x1', toBlock: 'latest', address: [to], topics: [[word, null]] }
  const request = { from, to, gas: '0x20000', gasPrice: '0x300000000', nonce: '0x40', value: '0x1', data: '0x01' }
  const types = {
    Mail: [
      { name: 'to', type: 'address[]' },
      { name: 'count', type: 'uint8' },
    ],
  }
  const typedData = { types, primaryType: 'Mail', domain: { chainId: 1337 }, message: { to: [to], count: 1 } }
  const byBlock = ([by, name]: readonly [string, string]): Call[] => [
    [`eth_getBlockBy${by}`, name, true],
    [`eth_getHeaderBy${by}`, name],
    [`eth_getBlockTransactionCountBy${by}`, name],
    [`eth_getUncleCountByBlock${by}`, name],
    [`eth_getTransactionByBlock${by}AndIndex`, name, '0x0'],
    [`eth_getRawTransactionByBlock${by}AndIndex`, name, '0x0'],
    [`eth_getUncleByBlock${by}AndIndex`, name, '0x0'],
  ]
  const each = (methods: string, ...params: unknown[]): Call[] => methods.split(' ').map((name) => [name, ...params])
  return [
    ...byBlock(['Number', '0x2']),
    ...byBlock(['Hash', block]),
    ...each('eth_getBalance eth_getCode eth_getTransactionCount klay_getAccount klay_getAccountKey', to, '0x9'),
    ...each(
      'eth_getTransactionByHash eth_getTransactionReceipt klay_getTransactionReceipt debug_getRawTransaction',
      tx,
    ),
    ...each('eth_getBlockReceipts debug_getRawBlock debug_getRawHeader debug_getRawReceipts', { blockHash: block }),
    ...each('clique_getSigners clique_getSnapshot clique_getSigner', '0x2'),
    ...each('eth_getLogs eth_newFilter', filter),
    ...each('eth_fillTransaction eth_signTransaction eth_sendTransaction', request),
    ...each('admin_addPeer admin_removePeer admin_addTrustedPeer', stage.node.enode),
    ...each('web3_sha3 eth_uninstallFilter', '0x01'),
    ...sampleTransactions(stage.maker.accounts[1], 40n)
      .filter(({ type }) => type === TxType.legacy)
      .map(({ raw }): Call => ['eth_sendRawTransaction', toHex(raw)]),
    ['eth_getStorageAt', to, '0x1', { blockNumber: '0x9' }],
    ['eth_getStorageValues', { [to]: [word] }, 'latest'],
    ['eth_getProof', to, ['0x1', word], { blockHash: block, requireCanonical: true }],
    ['eth_feeHistory', '0x4', 'latest', [10, 90]],
    ['eth_subscribe', 'logs', filter],
    ['eth_sign', from, '0x01'],
    ['eth_signTypedData_v4', from, typedData],
    ['eth_signTypedData_v4', from, JSON.stringify(typedData)],
    ['txpool_contentFrom', from],
    ['clique_propose', other, true],
    ['les_getCheckpoint', 0],
    ['klay_encodeAccountKey', accountKeyToJson(ROLE_KEY)],
    ['klay_decodeAccountKey', toHex(encodeAccountKey(ROLE_KEY))],
  ]
}

export function evmCalls(stage: Stage): Call[] {
  const { block, tx, from } = namesOf(stage)
  const fees = { maxFeePerGas: '0x300000000', maxPriorityFeePerGas: '0x1' }
  const plain = { from, to, gas: '0x30000', value: '0x1', input: word + word.slice(2), chainId: '0x539', type: '0x2' }
  const authorization = { chainId: '0x539', address: to, nonce: '0x0', yParity: '0x1', r: '0x1', s: '0x2' }
  const rich = {
    ...plain,
    ...fees,
    accessList: [{ address: to, storageKeys: [word] }],
    authorizationList: [authorization],
  }
  const blob = {
    ...plain,
    ...fees,
    nonce: '0x0',
    maxFeePerBlobGas: '0x9',
    blobVersionedHashes: [`0x01${word.slice(4)}`],
  }
  // NUMBER, BLOCKHASH, TIMESTAMP, BASEFEE, BLOBBASEFEE, GASLIMIT, GASPRICE and SELFBALANCE, and then a call to 4.
  const code = '0x434042484a453a475f5f5f5f5f60045af1'
  const stateOverrides = {
    [to]: { code, balance: '0x1', nonce: '0x1', stateDiff: { [word]: word } },
    [`0x${'04'.padStart(40, '0')}`]: { movePrecompileToAddress: other },
  }
  const time = toQuantity(stage.head.timestamp + 100n)
  const blockOverrides = { number: '0xc', time, gasLimit: '0x900000', baseFeePerGas: '0x7', blobBaseFee: '0x1' }
  const built = {
    ...blockOverrides,
    difficulty: '0x0',
    feeRecipient: other,
    beaconRoot: word,
    withdrawals: [WITHDRAWAL],
  }
  const blockStateCalls = [
    { blockOverrides: built, stateOverrides, calls: [rich, blob] },
    { calls: [{ from, ...fees }] },
  ]
  const tracers = [
    { enableMemory: true, enableReturnData: true, limit: 9999, timeout: '2s' },
    { tracer: 'callTracer', tracerConfig: { withLog: true } },
    { tracer: 'prestateTracer', tracerConfig: { diffMode: true } },
  ]
  return [
    ['eth_call', rich, 'latest', stateOverrides, blockOverrides],
    ['eth_call', blob, 'pending'],
    ['eth_estimateGas', rich, block, stateOverrides, blockOverrides],
    ['eth_createAccessList', rich, '0x9'],
    ['eth_fillTransaction', rich],
    [
      'eth_simulateV1',
      { blockStateCalls, traceTransfers: true, validation: false, returnFullTransactions: true },
      'latest',
    ],
    ['eth_simulateV1', { blockStateCalls: [{ blockOverrides }, { calls: [{ from, to, ...fees }] }], validation: true }],
    ['debug_traceBlock', toHex(stage.next.raw), tracers[1]],
    ['debug_traceBlockByNumber', '0x2', tracers[2]],
    ['debug_traceTransaction', tx, tracers[0]],
    ...tracers.map(
      (options): Call => ['debug_traceCall', rich, 'latest', { ...options, stateOverrides, blockOverrides }],
    ),
  ]
}

export function engineCalls(stage: Stage): Call[] {
  const { block } = namesOf(stage)
  const { header } = stage.next
  const timestamp = toQuantity(header.timestamp)
  const attributes = { timestamp, prevRandao: word, suggestedFeeRecipient: other, withdrawals: [WITHDRAWAL] }
  const choice = { headBlockHash: block, safeBlockHash: toHex(stage.head.parentHash), finalizedBlockHash: word }
  return [
    ['engine_newPayloadV4', payloadJson(stage.next), [], toHex(header.parentBeaconBlockRoot ?? ZERO_HASH), []],
    ['engine_newPayloadV4', payloadJson(stage.next), [word], word, ['0x0001', '0x0102']],
    ['engine_forkchoiceUpdatedV3', choice, { ...attributes, parentBeaconBlockRoot: word }],
    ['engine_forkchoiceUpdatedV1', choice],
    ['engine_getPayloadBodiesByHashV1', [block, word]],
    ['engine_getPayloadBodiesByRangeV1', '0x1', '0x2'],
    ['engine_getBlobsV2', [word]],
    ['engine_getBlobsV3', [word]],
  ]
}
