// Installs the package as users do, outside the checkout. It needs the npm registry, so it runs only when asked.
import { execFile } from 'node:child_process'
import { copyFileSync, mkdirSync, realpathSync, symlinkSync } from 'node:fs'
import { delimiter, join, resolve } from 'node:path'
import { pathToFileURL } from 'node:url'
import { promisify } from 'node:util'
import { describe, expect, test } from 'vitest'
import { callHttp } from '../test/support/devnet.ts'
import { findProgram } from '../test/support/programs.ts'
import { interopTest } from './support/test.ts'

const NODES = process.env.KEELSON_NODES?.split(delimiter).filter(Boolean) ?? []

/** Each `@ts-expect-error` fails if its entry point has lost its types. */
const PROGRAM = `import { createNode } from 'keelson'
import { encodeAccountKey, LEGACY_KEY } from 'keelson/accountkey'
import { toHex } from 'keelson/plugin'
import { ChainMaker } from 'keelson/testing'

export function misuses(): void {
  // @ts-expect-error
  createNode({ datadir: 1 })
  // @ts-expect-error
  encodeAccountKey('legacy')
  // @ts-expect-error
  toHex(1)
  // @ts-expect-error
  new ChainMaker({ engine: 'qbft' })
}

const settings = { addr: '127.0.0.1', nodiscover: true, netrestrict: ['127.0.0.0/8'] }
const node = await createNode({ genesis: new ChainMaker().genesis, settings })
await node.start()
console.log(await node.request({ method: 'eth_blockNumber' }), toHex(encodeAccountKey(LEGACY_KEY)))
await node.stop()
`
const TSCONFIG = { compilerOptions: { module: 'nodenext', strict: true, skipLibCheck: false, outDir: 'out' } }

async function run(command, args, options = {}) {
  return (await promisify(execFile)(command, args, options).catch(withOutput)).stdout.trim()
}

function withOutput(error) {
  throw new Error(`${error.message}\n${error.stdout}`)
}

const SOURCES = {
  'npm pack': async (folder) => {
    const printed = await run('npm', ['pack', '--ignore-scripts', '--pack-destination', folder])
    return join(folder, printed.split('\n').at(-1))
  },
  'a git URL': async () =>
    `git+${pathToFileURL('.').href.replace(/\/$/, '')}#${await run('git', ['rev-parse', 'HEAD'])}`,
}

/** A folder to be the whole of PATH, so that there is no compiler, make or Python. */
function barePath(lab, node) {
  const folder = join(lab.folder, 'bin')
  mkdirSync(folder)
  symlinkSync(resolve(node), join(folder, 'node'))
  // The last three are for git's own scripts.
  for (const name of ['npm', 'git', 'sh', 'basename', 'sed', 'uname'])
    symlinkSync(realpathSync(findProgram(name)), join(folder, name))
  return folder
}

async function expectDevnetRuns(lab, PATH) {
  const flags = ['--http.port', '0', '--dashboard.port', '0', '--http.api', 'eth,erc20', '--plugin', 'indexer.ts']
  const devnet = lab.run('devnet', 'env', [`PATH=${PATH}`, 'node_modules/.bin/keelson', 'devnet', ...flags])
  const printed = async (pattern) => (await devnet.until(String(pattern), () => pattern.exec(devnet.output)))[1]
  const front = await printed(/RPC +(\S+)\n/)
  const next = Number(await callHttp(front, 'eth_blockNumber')) + 1
  for (const name of ['signer-3', 'light', 'late-joiner']) {
    const url = await printed(new RegExp(`node=${name} pid=\\d+ rpc=(\\S+)\\n`))
    await devnet.until(`${name} to follow`, async () => Number(await callHttp(url, 'eth_blockNumber')) >= next)
  }
  const totals = () => callHttp(front, 'erc20_totals', `0x${'00'.repeat(20)}`).catch(() => undefined)
  expect(await devnet.until('the plugin', totals)).toEqual({ transfers: '0x0', volume: '0x0' })
  expect(await (await fetch(await printed(/Dashboard +(\S+)\n/))).text()).toContain('Keelson')
  await devnet.stop()
  expect([devnet.exitCode, devnet.output]).toEqual([0, expect.not.stringMatching(/has no binary|Warning:/)])
}

if (NODES.length === 0) {
  console.warn('Skipped the installation tests: they need the paths of node programs in KEELSON_NODES')
  test.skip('installation')
}

describe.each(NODES)('with %s and no compiler', (node) => {
  for (const [name, source] of Object.entries(SOURCES)) {
    interopTest(`it installs from ${name}, and runs with its types and a plugin`, {}, async (lab) => {
      const PATH = barePath(lab, node)
      const there = { cwd: lab.folder, env: { ...process.env, PATH } }
      lab.write('package.json', JSON.stringify({ type: 'module' }))
      await run('npm', ['install', await source(lab.folder)], there)

      lab.write('program.ts', PROGRAM)
      lab.write('tsconfig.json', JSON.stringify(TSCONFIG))
      copyFileSync('examples/erc20-indexer.ts', join(lab.folder, 'indexer.ts'))
      await run(resolve('node_modules/.bin/tsc'), [], there)
      expect(await run('node', ['out/program.js'], there)).toBe('0x0 0x01c0')
      await expectDevnetRuns(lab, PATH)
    })
  }
})
