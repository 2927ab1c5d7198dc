// geth's own help and config file, against Keelson's command line. Neither command starts a node.
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect } from 'vitest'
import { readEnvironment } from '../src/cli/environment.ts'
import { HONOURED, UNDECLARED_FLAGS } from '../src/cli/geth-flags.ts'
import { readInvocation } from '../src/cli/invocation.ts'
import { collectFlags } from '../src/plugin/host/settings.ts'
import { BUILT_IN_PLUGINS } from '../src/plugins/index.ts'
import { messageOf } from '../src/runtime/errors.ts'
import { findPeer } from './support/peers.ts'
import { interopTest } from './support/test.ts'

const declared = collectFlags(BUILT_IN_PLUGINS)
const refusalOf = (...args) => readInvocation(...args).then(() => '', messageOf)

/** Each flag of a help text, and whether it is a switch. Ten spaces start a line of prose. */
const flagsIn = (help) =>
  Array.from(help.matchAll(/^(?! {10}--) +--([\w.-]+)( [a-z"])?/gm), ([, name, value]) => ({ name, isSwitch: !value }))

async function helpOfCommands(lab, version, parent = []) {
  const help = await lab.geth(version, [...parent, '--help']).succeeded()
  const list = /^(?:SUB)?COMMANDS:\n((?: .*\n|\n)*)/m.exec(help)?.[1] ?? ''
  let all = help
  for (const [, name] of list.matchAll(/^ +([a-z][\w-]*)[ \t]+\S/gm)) {
    if (name !== 'help' && parent.length < 2) all += await helpOfCommands(lab, version, [...parent, name])
  }
  return all
}

/** What geth's dumpconfig writes. */
async function dumpOf(lab, version, args, variables = {}) {
  const assignments = Object.entries(variables).map(([name, value]) => `${name}=${value}`)
  const command = ['env', ...assignments, findPeer(`geth-v${version}`), ...args, 'dumpconfig']
  await lab.run('geth', 'sh', ['-c', '"$@" > geth.toml', 'sh', ...command]).succeeded()
  return join(lab.folder, 'geth.toml')
}

describe.each(['1.8.27', '1.9.7', '1.11.6', '1.17.5'])('geth %s', (version) => {
  interopTest('has no flag without a decision, in any command', { geth: [version] }, async (lab) => {
    const flags = flagsIn(await helpOfCommands(lab, version))
    expect(flags.length).toBeGreaterThan(200)
    const names = [...new Set(flags.map(({ name }) => name))]
    const refusals = await Promise.all(names.map((name) => refusalOf([`--${name}=1`])))
    expect(refusals.filter((text) => /unknown flag/.test(text))).toEqual([])
    expect(names.filter((name) => declared.has(name) && !HONOURED.includes(name))).toEqual([])
  })

  interopTest('writes a config file that gives Keelson the same settings', { geth: [version] }, async (lab) => {
    const http = version === '1.8.27' || version === '1.9.7' ? '--rpc' : '--http'
    const flags = `${http} --networkid 7 --gcmode archive --port 30311 --maxpeers 9 --txpool.lifetime 1m --nodiscover --identity ann`
    const args = ['--datadir', lab.folder, '--netrestrict', '127.0.0.0/8', ...flags.split(' ')]
    const file = await dumpOf(lab, version, args)
    const { given } = await readInvocation(['--config', file])
    expect(given).toMatchObject({ ...(await readInvocation(args)).given, 'txpool.lifetime': '60s' })
    expect([given['http.addr'], given.ws]).toEqual([expect.stringMatching(/^(127.0.0.1|localhost)$/), undefined])
  })
})

// The help of 1.8.27 does not always show it.
describe.each(['1.9.7', '1.11.6', '1.17.5'])('geth %s', (version) => {
  interopTest('agrees on which flags take a value', { geth: [version] }, async (lab) => {
    const flags = flagsIn(await lab.geth(version, ['--help']).succeeded())
    const ours = (name) =>
      declared.has(name) ? declared.get(name).type === 'boolean' : UNDECLARED_FLAGS.get(name)?.isSwitch
    const compared = flags.filter(({ name }) => ours(name) !== undefined)
    expect(compared.length).toBeGreaterThan(80)
    expect(compared.filter(({ name, isSwitch }) => ours(name) !== isSwitch)).toEqual([])
  })
})

describe('geth 1.17.5', () => {
  const needs = { geth: ['1.17.5'] }

  interopTest('reads no variable that Keelson does not know', needs, async (lab) => {
    const variables = (await lab.geth('1.17.5', ['--help']).succeeded()).match(/(?<=\$)GETH_\w+/g)
    expect(variables.length).toBeGreaterThan(150)
    const { reading } = readEnvironment(Object.fromEntries(variables.map((name) => [name, ''])), declared)
    // These two are for `attach` alone.
    expect(reading.ignored.map(({ setting }) => setting)).toEqual(['GETH_EXEC', 'GETH_PRELOAD'])
  })

  interopTest('ranks flags, variables and the config file as Keelson does', needs, async (lab) => {
    const config = join(lab.folder, 'given.toml')
    writeFileSync(config, '[Eth]\nRPCGasCap = 1\n[Node]\nHTTPPort = 1\n[Node.P2P]\nMaxPeers = 1\nNoDiscovery = true\n')
    const variables = { GETH_CONFIG: config, GETH_HTTP_PORT: '2', GETH_MAXPEERS: '2', GETH_RPC_GASCAP: '' }
    const args = ['--maxpeers', '3']
    const expected = { 'rpc.gascap': 1n, 'http.port': 2, maxpeers: 3, nodiscover: true }
    expect((await readInvocation(args, variables)).given).toMatchObject(expected)
    const dumped = await dumpOf(lab, '1.17.5', args, variables)
    expect((await readInvocation(['--config', dumped])).given).toMatchObject(expected)
  })

  interopTest('writes keys for refused flags that are refused too', needs, async (lab) => {
    const flags = '--miner.maxblobs 2 --http.rpcprefix /a --ws.rpcprefix /b'
    const dumped = await dumpOf(lab, '1.17.5', flags.split(' '))
    expect(await refusalOf(['--config', dumped])).toMatch(/^3 settings are refused/)
  })
})
