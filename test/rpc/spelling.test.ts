// The right answers are geth 1.17.5's. interop/requests.test.ts compares the two nodes themselves.
import { hashTypedData, recoverAddress } from 'viem'
import { describe, expect, test } from 'vitest'
import { fromBigInt, toHex } from '../../src/primitives/bytes.ts'
import { payloadJson } from '../../src/rpc/engine/payload.ts'
import { ChainMaker, SCRIBE } from '../../src/testing/index.ts'
import { nodeForTest } from '../support/node.ts'
import { post, servingNode } from './served.ts'

const word = (value) => toHex(fromBigInt(BigInt(value), 32))
const scribe = toHex(SCRIBE.address)
const other = `0x${'ab'.repeat(20)}`
const blobHash = `0x01${'00'.repeat(31)}`
const authorization = { chainId: '0x0', address: other, nonce: '0x0', yParity: '0x0', r: '0x1', s: '0x1' }
/** Overrides that make `other` return what these instructions leave on the stack. */
const returning = (code) => ({ [other]: { code: `0x${code}5f5260205ff3` } })

/** Block 1 stores 1, 2 and 3 in the scribe's slot 0, block 2 is empty, and block 3 stores 4. */
async function scribbledNode() {
  const maker = new ChainMaker({ engine: 'beacon' })
  const values = [[1n, 2n, 3n], [], [4n]]
  const blocks = maker.extend(3, {
    fill: (block, index) =>
      values[index].map((value) => block.send({ to: SCRIBE.address, data: fromBigInt(value, 64) })),
  })
  const node = await servingNode({}, { maker })
  await node.importBlocks(blocks)
  const send = (method, paramsText) =>
    post(node.urls.http, `{"jsonrpc":"2.0","id":1,"method":"${method}","params":${paramsText}}`)
  return Object.assign(node, { blocks, send, from: toHex(maker.accounts[0].address) })
}

describe('names', () => {
  test.each(['blockhash', 'BLOCKHASH', 'bloc\u212aHaſh'])('eth_getLogs reads %s as blockHash', async (name) => {
    const { call, blocks } = await scribbledNode()
    const logs = await call('eth_getLogs', { [name]: toHex(blocks[0].header.hash) })
    expect(logs.map(({ blockNumber }) => blockNumber)).toEqual(['0x1', '0x1', '0x1'])
  })

  test('match in any case at every depth', async () => {
    const { call } = await scribbledNode()
    const overrides = { [other]: { CODE: returning('5f544301')[other].code, statediff: { [word(0)]: word(0x100) } } }
    expect(await call('eth_call', { TO: other }, { blocknumber: '0x1' }, overrides, { Number: '0x23' })).toBe(
      word(0x123),
    )
    const options = { Tracer: 'callTracer', tracerconfig: { withlog: true } }
    expect((await call('debug_traceCall', { To: scribe }, 'latest', options)).logs).toHaveLength(1)
  })

  test.each([
    ['"value":"0x1","Value":"0x2"', 2],
    ['"value":"0x1","Value":"0x2","value":"0x3"', 3],
    ['"value":"0x1","VALUE":null', 0],
    ['"value":""', 0],
  ])('of %s, the value is %d', async (members, value) => {
    const { send, from } = await scribbledNode()
    const params = `[{"from":"${from}","to":"${other}",${members}},"latest",${JSON.stringify(returning('34'))}]`
    expect((await send('eth_call', params)).json.result).toBe(word(value))
  })

  test('an object that is given twice is refused, and an account that is named twice is replaced', async () => {
    const { send, call } = await scribbledNode()
    const twice = await send('eth_call', `[{},"latest",{"${other}":{"state":{},"state":{"${word(0)}":"${word(1)}"}}}]`)
    expect(twice.json.error.message).toBe(`invalid argument 2: ${other}.state: is given twice`)
    const overrides = { [other.toUpperCase()]: { balance: '0x5' }, ...returning('47') }
    expect(await call('eth_call', { to: other }, 'latest', overrides)).toBe(word(0))
  })
})

describe('the envelope', () => {
  test.each(['9007199254740993', '-18446744073709551617', '1.50', '1e400', '"9007199254740993"', 'true', 'null'])(
    'gives back the id %s',
    async (id) => {
      const { urls } = await servingNode()
      const request = (method) => `{"jsonrpc":"2.0","method":"${method}","params":[],"x":{"id":1},"id": ${id}}`
      const reply = `{"jsonrpc":"2.0","id":${id},"result":"0x0"}`
      expect((await post(urls.http, request('eth_blockNumber'))).text.trim()).toBe(reply)
      const batch = await post(urls.http, `[${request('eth_blockNumber')},${request('eth_none')}]`)
      expect(batch.text).toContain(`[${reply},{"jsonrpc":"2.0","id":${id},"error":`)
    },
  )

  test('has names in any case', async () => {
    const { urls } = await servingNode()
    const { json } = await post(urls.http, '{"JSONRPC":"2.0","ID":4,"Method":"web3_sha3","Params":["0x"]}')
    expect(json).toMatchObject({ id: 4, result: expect.stringMatching(/^0xc5d246/) })
  })

  test('counts the nesting of a member that a later one replaces', async () => {
    const { send } = await scribbledNode()
    const { json } = await send('eth_call', `[{"to":${'['.repeat(20_000)}${']'.repeat(20_000)},"to":null}]`)
    expect(json.error.message).toMatch(/nests deeper/)
  })

  test('numbers in typed data are signed with every digit, or refused', async () => {
    const { urls, call } = await servingNode({ dev: true }, { genesis: undefined })
    const [address] = await call('eth_accounts')
    const typed = { types: { Pay: [{ name: 'amounts', type: 'int256[]' }] }, primaryType: 'Pay', domain: {} }
    async function sign(amounts) {
      const text = JSON.stringify({ ...typed, message: { amounts: [] } }).replace(
        '"amounts":[]',
        `"amounts":${amounts}`,
      )
      const request = `{"jsonrpc":"2.0","id":1,"method":"eth_signTypedData_v4","params":["${address}",${text}]}`
      return (await post(urls.http, request)).json
    }
    const hash = hashTypedData({ ...typed, message: { amounts: [10n ** 18n + 1n, -(10n ** 18n) - 1n, 10n ** 21n] } })
    const { result: signature } = await sign('[1000000000000000001,-1000000000000000001,1e21]')
    expect((await recoverAddress({ hash, signature })).toLowerCase()).toBe(address)
    expect((await sign('[1e30]')).error.message).toMatch(/would be rounded/)
  })
})

describe('txIndex', () => {
  const storedAt = async ({ call }, block, txIndex) => {
    const stateOverrides = { [scribe]: returning('5f54')[other] }
    return (await call('debug_traceCall', { to: scribe }, block, { txIndex, stateOverrides })).returnValue
  }

  test('runs the call before that transaction', async () => {
    const node = await scribbledNode()
    const values = await Promise.all(['0x0', '0x1', '0x2', null].map((txIndex) => storedAt(node, '0x1', txIndex)))
    expect(values).toEqual([0, 1, 2, 3].map(word))
    expect(await storedAt(node, '0x2', '0x0')).toBe(word(3))
    const options = { txIndex: '0x0', stateOverrides: returning('43') }
    expect((await node.call('debug_traceCall', { to: other }, '0x3', options)).returnValue).toBe(word(3))
  })

  test('must be in the block', async () => {
    const node = await scribbledNode()
    await expect(storedAt(node, '0x1', '0x3')).rejects.toThrow('transaction index 3 out of range')
    await expect(storedAt(node, '0x0', '0x0')).rejects.toThrow('no transaction in genesis')
  })
})

describe('forms that geth takes', () => {
  test.each(['0x02', 2, '2', 'eip1559'])('a type of %j', async (type) => {
    const { call, from } = await scribbledNode()
    expect(await call('eth_estimateGas', { from, to: other, type })).toBe('0x5208')
    expect((await call('eth_fillTransaction', { from, to: other, type })).tx.type).toBe('0x2')
  })

  test('nulls, an empty `data`, a tip alone, and what another tracer would read', async () => {
    const { call, from } = await scribbledNode()
    expect(await call('eth_call', null, 'latest', { [other]: null })).toBe('0x')
    expect(await call('eth_call', { to: other, data: '0x', input: '0x0102' }, 'latest', returning('36'))).toBe(word(2))
    const tipped = { from, to: other, maxPriorityFeePerGas: '0x1' }
    expect((await call('eth_createAccessList', tipped)).gasUsed).toBe('0x5208')
    const options = { tracer: 'callTracer', tracerConfig: { diffMode: 'no' }, timeout: '.5m' }
    expect((await call('debug_traceCall', { to: other }, 'latest', options)).type).toBe('CALL')
    const blockOverrides = { withdrawals: [{ address: other, amount: '0x1' }] }
    const [block] = await call('eth_simulateV1', { blockStateCalls: [{ blockOverrides }] })
    expect(block.withdrawals).toEqual([{ index: '0x0', validatorIndex: '0x0', address: other, amount: '0x1' }])
  })

  test('a blob fee cap of zero is seen without blobs', async () => {
    const { call } = await scribbledNode()
    expect(await call('eth_call', { to: other }, 'latest', returning('4a'))).toBe(word(1))
    expect(await call('eth_call', { to: other, maxFeePerBlobGas: '0x0' }, 'latest', returning('4a'))).toBe(word(0))
  })
})

const to = other
const signable = { to, gas: '0x10000' }

test.each([
  ['eth_call', [{ to, authorizationList: [] }], 'authorizationList: EIP-7702 transaction with empty auth list'],
  ['eth_estimateGas', [{ to, authorizationList: [] }], 'empty auth list'],
  ['eth_simulateV1', [{ blockStateCalls: [{ calls: [{ to, authorizationList: [] }] }] }], 'empty auth list'],
  ['eth_call', [{ to, blobVersionedHashes: [] }], 'blobVersionedHashes: blob transaction missing blob hashes'],
  ['eth_call', [{ to, accessList: [{ address: to, keys: [] }] }], 'accessList[0].storageKeys: missing'],
  ['eth_call', [{ to, commitments: ['0x01'] }], 'commitments[0]: hex string has length 2'],
  ['eth_call', [{ to, authorizationList: [{ ...authorization, yParity: '0x100' }] }], 'yParity: hex number > 8 bits'],
  ['eth_call', [{ to, authorizationList: [authorization], blobVersionedHashes: [blobHash] }], 'has both'],
  ['eth_call', [{ to }, 'latest', {}, { number: '0x20000000000001' }], 'number: hex number > 53 bits'],
  ['eth_fillTransaction', [{ ...signable, gasPrice: '0x0' }], 'gasPrice must be non-zero'],
  ['eth_fillTransaction', [{ ...signable, maxFeePerGas: '0x0' }], 'maxFeePerGas must be non-zero'],
  ['eth_fillTransaction', [{ ...signable, maxFeePerBlobGas: '0x0' }], 'maxFeePerBlobGas, if specified'],
  ['eth_fillTransaction', [{ ...signable, gasPrice: '0x1', authorizationList: [authorization] }], 'both gasPrice and'],
  ['eth_fillTransaction', [{ ...signable, blobVersionedHashes: Array(7).fill(blobHash) }], 'too many blobs'],
  ['eth_fillTransaction', [{ ...signable, Blobs: [] }], '"blobs" is not supported'],
  [
    'eth_fillTransaction',
    [{ gas: '0x10000', data: '0x00', authorizationList: [authorization] }],
    '"to" field is missing',
  ],
  ['eth_fillTransaction', [{ gas: '0x10000', data: '0x00', blobVersionedHashes: [blobHash] }], 'missing "to"'],
  ['eth_getLogs', [{ address: [to, null] }], 'address[1]: expected a hex string, got null'],
  ['eth_newFilter', [{ toBlock: 'finalized' }], 'toBlock: invalid block range'],
  [
    'debug_traceCall',
    [{ to }, 'latest', { tracer: 'prestateTracer', tracerConfig: { diffMode: true, includeEmpty: true } }],
    'cannot use diffMode with includeEmpty',
  ],
])('%s refuses by name (%#)', async (method, params, message) => {
  const { call } = await nodeForTest({ maker: new ChainMaker({ engine: 'beacon' }) })
  await expect(call(method, ...params)).rejects.toThrow(message)
})

test.each(['slotNumber', 'blockAccessList'])('a payload with %s, from a later fork, is refused', async (name) => {
  const { call, maker } = await nodeForTest({ maker: new ChainMaker({ engine: 'beacon', fork: 'paris' }) })
  const payload = payloadJson(maker.extend(1)[0])
  await expect(call('engine_newPayloadV1', { ...payload, [name]: '0x10' })).rejects.toThrow(
    `${name}: must not be given`,
  )
  expect(await call('engine_newPayloadV1', { ...payload, [name]: null })).toMatchObject({ status: 'VALID' })
})
