// geth's own help and config file, against Keelson's command line. Neither command starts a node.
import { join } from 'node:path'
import { describe, expect } from 'vitest'
import { readInvocation } from '../src/cli/invocation.ts'
import { findPeer } from './support/peers.ts'
import { interopTest } from './support/test.ts'

describe.each(['1.8.27', '1.9.7', '1.11.6', '1.17.5'])('geth %s', (version) => {
  interopTest('has no flag that Keelson neither takes nor names as meaningless', { geth: [version] }, async (lab) => {
    const flags = (await lab.geth(version, ['--help']).succeeded()).match(/(?<=^ +)--[\w.-]+/gm)
    expect(flags.length).toBeGreaterThan(80)
    const outcomes = await Promise.allSettled(flags.map((flag) => readInvocation([`${flag}=1`])))
    expect(outcomes.map(({ reason }) => reason?.message).filter((text) => /unknown flag/.test(text))).toEqual([])
  })

  interopTest('writes a config file that gives Keelson the same settings', { geth: [version] }, async (lab) => {
    const http = version === '1.8.27' || version === '1.9.7' ? '--rpc' : '--http'
    const flags = `${http} --networkid 7 --gcmode archive --port 30311 --maxpeers 9 --txpool.lifetime 1m --nodiscover`
    const args = ['--datadir', lab.folder, '--netrestrict', '127.0.0.0/8', ...flags.split(' ')]
    const file = join(lab.folder, 'geth.toml')
    await lab
      .run('geth', 'sh', ['-c', '"$@" > geth.toml', 'sh', findPeer(`geth-v${version}`), ...args, 'dumpconfig'])
      .succeeded()
    const { given } = await readInvocation(['--config', file])
    expect(given).toMatchObject({ ...(await readInvocation(args)).given, 'txpool.lifetime': '60s' })
    expect([given['http.addr'], given.ws]).toEqual([expect.stringMatching(/^(127.0.0.1|localhost)$/), undefined])
  })
})
