import { describe, expect, test } from 'vitest'
import { fundedAccount } from '../../src/builder/fresh-genesis.ts'
import { fromHex, toHex } from '../../src/primitives/bytes.ts'
import { findConfigConflict } from '../../src/primitives/config-conflict.ts'
import { toExactJson } from '../../src/primitives/exact-json.ts'
import { genesisToJson, parseGenesis } from '../../src/primitives/genesis-json.ts'
import { ChainMaker } from '../../src/testing/index.ts'
import { forksThrough } from '../consensus/header-tree.ts'
import { nodeForTest } from '../support/node.ts'
import { temporaryFolder } from '../support/temporary.ts'

const ADDRESS = `0x${'a1'.repeat(20)}`
const CLIQUE_EXTRA = `0x${'00'.repeat(32)}${ADDRESS.slice(2)}${'00'.repeat(65)}`
const BERLIN = forksThrough('berlin')
const LONDON = forksThrough('london')
const BESU = { ...LONDON, contractSizeLimit: 24_576 }

const file = (config, fields) => ({
  config: { chainId: 7, ...config },
  difficulty: '0x1',
  gasLimit: '0x7a1200',
  extraData: CLIQUE_EXTRA,
  alloc: {},
  ...fields,
})
const read = (config, fields) => parseGenesis(file(config, fields))

test.each([
  [
    { ...LONDON, mergeForkBlock: 9 },
    { ...LONDON, mergeNetsplitBlock: 9 },
  ],
  [
    { ...LONDON, preMergeForkBlock: 9 },
    { ...LONDON, mergeNetsplitBlock: 9 },
  ],
  [
    { ...LONDON, PARISBLOCK: 9, frontierBlock: 0 },
    { ...LONDON, mergeNetsplitBlock: 9 },
  ],
  [
    { ...BERLIN, eip1559block: 9 },
    { ...BERLIN, londonBlock: 9 },
  ],
  [{ ...LONDON, eip1559Block: 9 }, LONDON],
  [{ muirGlacierBlock: 0, berlinBlock: 0 }, BERLIN],
  [{ ...BESU, eip155Block: null }, LONDON],
  [
    { ...BESU, clique: { epochlength: 9 } },
    { ...LONDON, clique: { period: 15, epoch: 9 } },
  ],
  [
    { constantinopleBlock: 0, istanbulBlock: 9, evmStackSize: 1024 },
    { ...forksThrough('constantinople'), petersburgBlock: 9, istanbulBlock: 9 },
  ],
  [
    { homesteadBlock: 0, daoForkBlock: 9, zeroBaseFee: false },
    { homesteadBlock: 0, daoForkBlock: 9, daoForkSupport: true },
  ],
  [{ ...LONDON, transitions: { clique: [] } }, LONDON],
  [{ ...BERLIN, isQuorum: false, isMPS: false, maxCodeSize: 0, enableGasPriceBlock: 0, transitions: [] }, BERLIN],
  [
    { ...BERLIN, maxCodeSizeConfig: [{ block: 0, size: 24 }], transitions: [{ block: 5, transactionSizeLimit: 99 }] },
    BERLIN,
  ],
])('%#: a config of another client is read as that client reads it', (theirs, geths) => {
  expect(read(theirs)).toEqual(read(geths))
})

test("Besu's header fields and accounts are read", () => {
  const parentBeaconBlockRoot = `0x${'ab'.repeat(32)}`
  const fields = { gasLimit: null, gasTarget: '0x9000', parentBeaconBlockRoot, alloc: { [ADDRESS]: { nonce: '0x10' } } }
  const { header, alloc } = read({ cancunTime: 0, terminalTotalDifficulty: 0 }, fields)
  expect([header.gasLimit, toHex(header.parentBeaconBlockRoot)]).toEqual([0x9000n, parentBeaconBlockRoot])
  expect(alloc).toMatchObject([{ balance: 0n, nonce: 16n }])
  expect(read(BESU, { alloc: null, excessBlobGas: '0x0' })).toEqual(read(LONDON))
})

test.each([
  [{ maxCodeSize: 35 }, {}, 'config.maxCodeSize changes the rules'],
  [{ maxCodeSizeConfig: [{ block: 9, size: 64 }] }, {}, 'config.maxCodeSizeConfig changes the rules'],
  [{ isMPS: true }, {}, 'config.isMPS changes the rules'],
  [{ transitions: [{ block: 9, gasPriceEnabled: true }] }, {}, 'config.transitions changes the rules'],
  [{ qbft: {}, zeroBaseFee: true, contractSizeLimit: 99_999 }, {}, /QBFT.*zeroBaseFee.*contractSizeLimit/],
  [{ withdrawalRequestContractAdress: ADDRESS }, {}, 'did you mean "withdrawalRequestContractAddress"?'],
  [{ clique: { period: 5, blockperiodseconds: 2 } }, {}, 'is another name for config.clique.period, and differs'],
  [{ constantinopleBlock: 0, clique: { epochlength: 9 } }, {}, 'give petersburgBlock'],
  [BESU, { difficulty: '400' }, 'difficulty is hex to Besu and decimal to geth'],
  [BESU, { alloc: { [ADDRESS]: { balance: '1', nonce: 10 } } }, 'nonce is hex to Besu'],
])('%#: what would give another chain is refused by name', (config, fields, message) => {
  expect(() => read(config, fields)).toThrow(message)
})

test('keys that are passed over are named in a warning', async () => {
  const node = await nodeForTest({ genesis: file({ ...LONDON, discovery: { bootnodes: [] }, txnSizeLimit: 64 }) })
  expect(toExactJson(node.lines)).toMatch(/config\.discovery: give --bootnodes.*config\.txnSizeLimit/)
})

describe("Besu's request contracts", () => {
  const [withdrawals, consolidations] = ['b1', 'c1'].map((byte) => `0x${byte.repeat(20)}`)
  const PRAGUE = { ...LONDON, shanghaiTime: 0, cancunTime: 0, pragueTime: 0, terminalTotalDifficulty: 0 }
  const MOVED = { withdrawalRequestContractAddress: withdrawals, consolidationrequestcontractaddress: consolidations }

  test('survive JSON, on either side of the DAO fork', () => {
    const genesis = read({ ...MOVED, homesteadBlock: 0, daoForkBlock: 9, daoForkSupport: false })
    expect(genesis.config.consolidationRequestContractAddress).toEqual(fromHex(consolidations))
    expect(parseGenesis(genesisToJson(genesis))).toEqual(genesis)
  })

  test('may change only until they have been called', () => {
    const [stored, moved] = [read(PRAGUE).config, read({ ...PRAGUE, ...MOVED }).config]
    const head = { number: 5, timestamp: 5n, difficulty: 0n }
    expect(findConfigConflict(stored, moved, head)).toContain('withdrawalRequestContractAddress would change')
    expect(findConfigConflict(stored, moved, { ...head, difficulty: 2n })).toBeUndefined()
    const spelledOut = { ...PRAGUE, withdrawalRequestContractAddress: '0x00000961ef480eb55e80d19ad83579a64c007002' }
    expect(read(spelledOut).config).toEqual(stored)
  })

  test('are stored, called by each block, and shown by eth_config', async () => {
    // Each adds one to its slot 1.
    const alloc = [withdrawals, consolidations].map((address) => ({
      ...fundedAccount(fromHex(address), 0n),
      code: fromHex('0x600154600101600155'),
    }))
    const config = {
      withdrawalRequestContractAddress: fromHex(withdrawals),
      consolidationRequestContractAddress: fromHex(consolidations),
    }
    const maker = new ChainMaker({ engine: 'beacon', alloc, config })
    const json = genesisToJson(maker.genesis)
    const datadir = temporaryFolder()
    await (await nodeForTest({ datadir, genesis: { ...json, config: { ...json.config, ...MOVED } } })).stop()
    const node = await nodeForTest({ datadir, genesis: undefined })
    await node.importBlocks(maker.extend(2))
    for (const address of [withdrawals, consolidations]) {
      expect(Number(await node.call('eth_getStorageAt', address, '0x1', 'latest'))).toBe(2)
    }
    expect((await node.call('eth_config')).current.systemContracts).toMatchObject({
      WITHDRAWAL_REQUEST_PREDEPLOY_ADDRESS: withdrawals,
      CONSOLIDATION_REQUEST_PREDEPLOY_ADDRESS: consolidations,
    })
  })
})
