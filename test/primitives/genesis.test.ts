import { describe, expect, test } from 'vitest'
import { toHex } from '../../src/primitives/bytes.ts'
import { chainConfigFromJson, chainConfigToJson } from '../../src/primitives/chain-config-json.ts'
import { parseExactJson, toExactJson } from '../../src/primitives/exact-json.ts'
import { readGenesisFile } from '../../src/primitives/genesis-file.ts'
import { genesisToJson, parseGenesis } from '../../src/primitives/genesis-json.ts'
import { createHeader } from '../../src/primitives/header.ts'
import { loadPreset, PRESET_NAMES, presetInfo } from '../../src/primitives/presets.ts'
import { createMemoryState } from '../../src/state/memory-state.ts'
import { forksThrough, timedForksAt } from '../consensus/header-tree.ts'
import { SAVED_FORMS, temporaryFile } from '../support/saved-forms.ts'
import { thrownBy } from '../support/thrown.ts'

const ADDRESS = 'a1b2c3d4e5f60718293a4b5c6d7e8f9012345678'
const CLIQUE_EXTRA = `0x${'00'.repeat(32)}${ADDRESS}${'00'.repeat(65)}`

const file = ({ config = {}, ...fields } = {}) => ({
  config: { chainId: 7, ...config },
  difficulty: '0x1',
  gasLimit: '0x7a1200',
  alloc: { [`0x${ADDRESS}`]: { balance: '0x3e7' } },
  ...fields,
})
const withAccount = (account) => file({ alloc: { [ADDRESS]: account } })
const hashOf = ({ header, alloc }) => createHeader({ ...header, stateRoot: createMemoryState(alloc).root() }).hash

describe('the same genesis however it is written', () => {
  const plain = parseGenesis(file())

  test.each([
    ['a decimal string', withAccount({ balance: '999' })],
    ['a bare number', withAccount({ balance: 999 })],
    ['padded hex in capitals, with spaces', withAccount({ balance: ' 0X03E7 ' })],
    ['an address in capitals', file({ alloc: { [`0X${ADDRESS.toUpperCase()}`]: { Balance: '999' } } })],
    ['an address given twice', file({ alloc: { [ADDRESS]: { balance: '1' }, [`0x${ADDRESS}`]: { balance: '999' } } })],
    ['a slot set to zero', withAccount({ balance: '999', storage: { '0x01': '0x00' }, comment: 'ignored' })],
    ['defaults spelled out', file({ nonce: '0x0000000000000000', extraData: '', mixhash: '00'.repeat(32), number: 0 })],
    ['nulls', file({ baseFeePerGas: null, excessBlobGas: null, config: { londonBlock: null, ethash: {} } })],
    ['a chain ID in hex', file({ config: { chainId: '0x7', eip150Hash: '0x00' } })],
  ])('%s', (_, json) => {
    expect(parseGenesis(json)).toEqual(plain)
  })

  test.each(Object.entries(SAVED_FORMS))('saved as %s', (_, save) => {
    expect(readGenesisFile(temporaryFile(save(JSON.stringify(file(), null, 2))))).toEqual(plain)
  })

  test('with comments and last commas, which are not looked for in strings', () => {
    const text = JSON.stringify(file({ note: '/* ",] //' }), null, 2).replace(/\n}$/, ', /* "the\nend" */\n}')
    expect(readGenesisFile(temporaryFile(`// Ann's "chain\n${text}`))).toEqual(plain)
  })
})

test('bare numbers above 2^53 stay exact, and digits in strings are left alone', () => {
  const json = file({ extraData: '12345678901234567890', note: '\\"12345678901234567890', config: { chainId: 'ID' } })
  const text = JSON.stringify(json)
    .replace('"0x3e7"', '1000000000000000000000000001')
    .replace('"ID"', '9007199254740993')
  const { config, header, alloc } = readGenesisFile(temporaryFile(text))
  expect([alloc[0].balance, config.chainId]).toEqual([10n ** 27n + 1n, 2n ** 53n + 1n])
  expect(toHex(header.extraData)).toBe('0x12345678901234567890')
})

test('storage is hex, padded on the left', () => {
  const [{ storage }] = parseGenesis(withAccount({ code: '0x00', storage: { 10: '0x1' } })).alloc
  expect(storage.map(({ slot, value }) => [toHex(slot), toHex(value)])).toEqual([
    [`0x${'10'.padStart(64, '0')}`, `0x${'1'.padStart(64, '0')}`],
  ])
})

test('defaults are those of geth', () => {
  const config = { ...forksThrough('constantinople'), constantinopleBlock: 5, clique: { period: 2, epoch: 0 } }
  const genesis = parseGenesis(file({ config, gasLimit: 0, extraData: CLIQUE_EXTRA }))
  expect(genesis.config).toMatchObject({ forkBlocks: { petersburg: 5 }, engine: { period: 2, epoch: 30_000 } })
  expect(genesis.header).toMatchObject({ gasLimit: 4_712_388n, baseFeePerGas: undefined })
})

test('a genesis has the fields of the forks that it starts under', () => {
  const config = { ...forksThrough('london'), ...timedForksAt(50), terminalTotalDifficulty: 0 }
  const at = (timestamp, londonBlock = 0) => parseGenesis(file({ config: { ...config, londonBlock }, timestamp }))
  expect(at(49).header).toMatchObject({ baseFeePerGas: 1_000_000_000n, withdrawalsRoot: undefined })
  expect(at(50).header).toMatchObject({ excessBlobGas: 0n, requestsHash: expect.any(Buffer) })
  expect(at(50, 1).header).toMatchObject({ baseFeePerGas: undefined, withdrawalsRoot: undefined })
  expect(at(0).config.terminalTotalDifficultyPassed).toBe(true)
})

test("Besu's spellings work, and its forks imply the earlier ones", () => {
  const read = (config) => parseGenesis(file({ config, extraData: CLIQUE_EXTRA })).config
  const clique = { blockperiodseconds: 5, epochlength: 100 }
  const geth = { ...forksThrough('petersburg'), istanbulBlock: 9, berlinBlock: 9, clique: { period: 5, epoch: 100 } }
  expect(read({ constantinoplefixblock: 0, berlinBlock: 9, clique, contractSizeLimit: 24_576 })).toEqual(read(geth))
  expect(read({ cancunTime: 0, clique })).toMatchObject({
    forkBlocks: { homestead: 0, london: 0 },
    forkTimes: { shanghai: 0n },
  })
  expect(read({ clique: { ...clique, createemptyblocks: false } }).engine.skipsEmptyBlocks).toBe(true)
})

describe('a bad genesis is refused, naming the file, the field and the cause', () => {
  const london = forksThrough('london')
  const merged = { ...london, ...timedForksAt(0), terminalTotalDifficulty: 0 }
  const withConfig = (config) => file({ config })

  test.each([
    [withConfig({ qbft: { blockperiodseconds: 2 } }), 'config.qbft asks for QBFT'],
    [withConfig({ ibft2: {} }), 'config.ibft2 asks for IBFT 2.0'],
    [withConfig({ istanbul: { epoch: 1 } }), 'config.istanbul asks for Istanbul BFT'],
    [withConfig({ zeroBaseFee: true }), 'config.zeroBaseFee changes the rules'],
    [withConfig({ ethash: { fixeddifficulty: 100 } }), 'config.ethash.fixeddifficulty changes the rules'],
    [withConfig({ ...merged, amsterdamTime: 99 }), 'config.amsterdamTime schedules a fork that Keelson lacks'],
    [withConfig({ shangaiTime: 0 }), 'config.shangaiTime is not a known key; did you mean "shanghaiTime"?'],
    [withConfig({ cliqe: {} }), 'config.cliqe is not a known key; did you mean "clique"?'],
    [withConfig({ clique: { peroid: 5 } }), 'config.clique.peroid is not a known key; did you mean "period"?'],
    [file({ extra_data: '0x' }), 'did you mean "extraData"?'],
    [withConfig({ homesteadBlock: 0, eip155Block: 0 }), 'sets eip155Block but not eip150Block'],
    [withConfig({ ...london, berlinBlock: 5 }), 'puts londonBlock (0) before berlinBlock (5)'],
    [withConfig({ ...merged, cancunTime: 5 }), 'puts pragueTime (0) before cancunTime (5)'],
    [withConfig({ ...merged, bpo1Time: 5 }), 'sets bpo1Time but not blobSchedule.bpo1'],
    [withConfig({ blobSchedule: { cancun: { target: 3, max: 6 } } }), 'cancun.baseFeeUpdateFraction is missing'],
    [withConfig({ ...london, shanghaiTime: 0 }), 'add terminalTotalDifficulty or clique'],
    [withConfig({ chainId: undefined }), 'config.chainId is missing'],
    [file({ config: { clique: {} }, extraData: '0x00' }), 'extraData must be 32 bytes of vanity'],
    [file({ gasLimit: undefined }), 'gasLimit is missing'],
    [file({ gasLimit: 'ffff' }), 'gasLimit must be a whole number, in decimal or in hex after 0x, not "ffff"'],
    [file({ nonce: '0x10000000000000000' }), 'nonce does not fit in 64 bits'],
    [file({ number: '0x1' }), 'number must be 0'],
    [file({ extraData: '0x123' }), 'extraData has an odd number of hex digits'],
    [file({ alloc: [] }), 'alloc must be an object, not a list'],
    [file({ alloc: { '0x1234': { balance: 1 } } }), 'the address in alloc.0x1234 has 4 hex digits, and must have 40'],
    [withAccount({ balence: '1' }), 'did you mean "balance"?'],
    [withAccount({ nonce: '1' }), `alloc.${ADDRESS}.balance is missing`],
    [withAccount({ balance: -1 }), 'balance must be a whole number'],
    [withAccount({ balance: 1.5 }), 'balance must be a whole number'],
    [withAccount({ balance: 1.25e22 }), 'may have been rounded'],
    [withAccount({ balance: 1, storage: { '0x01': 10 } }), 'storage.0x01 must be a string of hex digits'],
    ['{ /* two\nlines */ "config": {}\n"alloc": {} }', 'on line 3'],
    ['', 'not valid JSON'],
  ])('%#: $1', (json, expected) => {
    const path = temporaryFile(typeof json === 'string' ? json : JSON.stringify(json))
    const error = thrownBy(() => readGenesisFile(path))
    expect(error.code).toBe('BAD_GENESIS')
    expect(error.message).toContain(`genesis file ${path}: `)
    expect(error.message).toContain(expected)
  })
})

describe('presets', () => {
  test.each(PRESET_NAMES)('%s makes its published genesis hash, and its config survives JSON', async (name) => {
    const { genesis, genesisHash, config } = await loadPreset(name)
    expect(hashOf(genesis)).toEqual(genesisHash)
    const json = parseExactJson(toExactJson(chainConfigToJson(config)))
    expect({ ...chainConfigFromJson(json), preset: name }).toEqual(config)
  })

  test('Sepolia names the fork that Keelson lacks', () => {
    expect(chainConfigToJson(presetInfo('sepolia').config).amsterdamTime).toBe(1_791_294_816)
  })

  test('a genesis with code, storage and blobs survives JSON', async () => {
    const { genesis } = await loadPreset('hoodi')
    const config = { ...genesis.config, preset: undefined }
    expect(parseGenesis(JSON.parse(JSON.stringify(genesisToJson(genesis))))).toEqual({ ...genesis, config })
  })
})
