// Genesis and key files, against geth's own commands. None of these commands starts a node or opens a socket.
import { execFileSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { createAccount, listAccounts, unlockAccount } from '../src/keystore/keystore.ts'
import { readPasswordFile, typedPassword } from '../src/keystore/password.ts'
import { decodeBlockHeader } from '../src/primitives/block.ts'
import { toHex } from '../src/primitives/bytes.ts'
import { chainConfigToJson } from '../src/primitives/chain-config-json.ts'
import { readGenesisFile } from '../src/primitives/genesis-file.ts'
import { genesisToJson } from '../src/primitives/genesis-json.ts'
import { createHeader } from '../src/primitives/header.ts'
import { PRESET_NAMES, presetInfo } from '../src/primitives/presets.ts'
import { createMemoryState } from '../src/state/memory-state.ts'
import { simulatedEnvironment } from '../src/testing/environment.ts'
import { forksThrough, timedForksAt } from '../test/consensus/header-tree.ts'
import { SAVED_FORMS, temporaryFile } from '../test/support/saved-forms.ts'
import { temporaryFolder } from '../test/support/temporary.ts'
import { findPeer } from './support/peers.ts'

const BINARY = findPeer('geth-v1.17.5')
if (!BINARY) console.warn('Skipped the genesis and key file tests: they need geth-v1.17.5 in KEELSON_PEERS')

const geth = (args, input = '') =>
  execFileSync(BINARY, args, { input, stdio: 'pipe', maxBuffer: 2 ** 24, timeout: 120_000 })

function gethGenesisHeader(path) {
  const folder = temporaryFolder()
  geth(['init', '--datadir', folder, path])
  geth(['export', '--datadir', folder, '--cache', '64', join(folder, 'genesis.rlp')])
  return decodeBlockHeader(readFileSync(join(folder, 'genesis.rlp')))
}

describe.skipIf(!BINARY)('geth-v1.17.5', () => {
  test.each(PRESET_NAMES)('has the same fork schedule for %s', (name) => {
    const { config } = readGenesisFile(temporaryFile(geth(['dumpgenesis', `--${name}`])))
    const ours = { ...presetInfo(name).config, unsupportedFork: undefined }
    expect(chainConfigToJson({ ...config, terminalTotalDifficultyPassed: true })).toEqual(chainConfigToJson(ours))
  })

  const { cancun, prague } = chainConfigToJson(presetInfo('mainnet').config).blobSchedule
  const osaka = { ...forksThrough('london'), ...timedForksAt(999), blobSchedule: { cancun, prague } }
  const alloc = {
    ['Ab'.repeat(20)]: { balance: 'BARE', nonce: '10' },
    [`0x${'01'.repeat(20)}`]: { Balance: '999', code: '0x6001', storage: { 10: '20', '0x01': '0x00' } },
    [`0x${'02'.repeat(20)}`]: { balance: '0x0' },
  }

  test.each([
    ['Frontier, with a gas limit of zero', {}, { gasLimit: '0', nonce: '0x42', mixhash: `0x${'11'.repeat(32)}` }],
    ['Berlin, with a base fee', forksThrough('berlin'), { baseFeePerGas: '0x7', extraData: '' }],
    ['London, just before Shanghai', osaka, { timestamp: 998, coinbase: `0x${'22'.repeat(20)}` }],
    ['Osaka', osaka, { timestamp: '999', excessBlobGas: '0x20000', difficulty: 0 }],
    ['timed forks that wait for London', { ...osaka, londonBlock: 5 }, { timestamp: '0x3e7' }],
  ])('makes the same genesis block: %s', (_, forks, fields) => {
    const config = { chainId: 7, terminalTotalDifficulty: 0, ...forks }
    const json = JSON.stringify({ config, gasLimit: '0x7a120', difficulty: '10', alloc, ...fields })
    const path = temporaryFile(json.replace('"BARE"', '1000000000000000000000000001'))
    const genesis = readGenesisFile(path)
    const ours = createHeader({ ...genesis.header, stateRoot: createMemoryState(genesis.alloc).root() })
    expect(gethGenesisHeader(path)).toEqual(ours)
    expect(gethGenesisHeader(temporaryFile(JSON.stringify(genesisToJson(genesis))))).toEqual(ours)
  })

  test.each(Object.entries(SAVED_FORMS))(
    'makes a key that opens with the same password file, in %s',
    async (_, save) => {
      const [folder, password] = [temporaryFolder(), temporaryFile(save('sesame\n'))]
      geth(['account', 'new', '--datadir', folder, '--lightkdf', '--password', password])
      const [{ address }] = listAccounts(join(folder, 'keystore'))
      expect(await unlockAccount(join(folder, 'keystore'), address, readPasswordFile(password))).toHaveLength(32)
    },
  )

  test('changes the password of a key that Keelson made', async () => {
    const folder = temporaryFolder()
    const keystore = join(folder, 'keystore')
    const options = { ...simulatedEnvironment(), lightKdf: true }
    const { address } = await createAccount(keystore, typedPassword('sesame'), options)
    // geth asks for the new password twice, and then for the old one.
    geth(['account', 'update', '--datadir', folder, '--lightkdf', toHex(address)], 'barley\nbarley\nsesame\n')
    expect(await unlockAccount(keystore, address, typedPassword('barley'))).toHaveLength(32)
  })
})
