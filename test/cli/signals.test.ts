import { spawn, spawnSync } from 'node:child_process'
import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, onTestFinished, test } from 'vitest'
import { eventually } from '../../src/testing/index.ts'
import { keelson, LOOPBACK_FLAGS, spawnKeelson } from '../support/node.ts'
import { findProgram, takenPort, testNeeding } from '../support/programs.ts'
import { temporaryFolder } from '../support/temporary.ts'

const JSON_LOG = ['--log.format', 'json']
const DEV = ['--dev', '--nothreads', '--ipcdisable', ...LOOPBACK_FLAGS]
const SPARE_SIGNALS = ['SIGHUP', 'SIGUSR1', 'SIGUSR2']
/** If a signal does open the debugger, it takes no port that something else may want. */
const ANY_DEBUG_PORT = { env: { ...process.env, NODE_OPTIONS: '--inspect-port=127.0.0.1:0' } }

function fileOf(name, text) {
  const path = join(temporaryFolder(), name)
  writeFileSync(path, text)
  return path
}

const pluginOf = (members) => ['--plugin', fileOf('odd.mjs', `export default { name: 'odd', ${members} }`)]
const commandOf = (body) => [
  ...pluginOf(`commands: [{ name: 'odd', description: '', run(context) { ${body} } }]`),
  ...['--datadir', temporaryFolder(), 'odd'],
]
const entriesOf = (text) =>
  text
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line))

test('a node and its isolated plugin outlive SIGHUP, SIGUSR1 and SIGUSR2, and open no debugger', async () => {
  const plugin = pluginOf(`isolated: true, start({ log, tasks }) { tasks.every('tick', 20, () => log.info('Tick')) }`)
  const node = spawnKeelson([...DEV, ...plugin], ANY_DEBUG_PORT)
  const [, pluginPid] = await node.logged(/Plugin started.* pid=(\d+)/)
  const ticks = () => node.output.stderr.split('Tick').length
  for (const signal of SPARE_SIGNALS) {
    process.kill(Number(pluginPid), signal)
    node.child.kill(signal)
    await node.logged(new RegExp(`Ignoring a signal.*${signal}`))
    const before = ticks()
    await eventually(() => ticks() > before + 2)
  }
  node.child.kill('SIGQUIT')
  const { code, stderr } = await node.finished
  expect(stderr).not.toMatch(/Debugger|Plugin failed/)
  expect([code, stderr]).toEqual([0, expect.stringMatching(/Stopped\n$/)])
})

test('a command with no terminal outlives them too', async () => {
  const body = `context.log.info('Waiting'); setInterval(() => {}, 1000)
    return new Promise((done) => context.signal.addEventListener('abort', done))`
  const command = spawnKeelson(commandOf(body), ANY_DEBUG_PORT)
  await command.logged(/Waiting/)
  for (const signal of SPARE_SIGNALS) {
    command.child.kill(signal)
    await command.logged(new RegExp(`Ignoring a signal.*${signal}`))
  }
  command.child.kill('SIGTERM')
  expect(await command.finished).toMatchObject({ code: 0, stderr: expect.not.stringContaining('Debugger') })
})

// `script` gives the command a terminal, which hangs up when `script` is killed.
testNeeding('script', process.platform === 'linux' ? findProgram('script') : undefined)(
  'a command stops cleanly when its terminal closes',
  async () => {
    const outcome = join(temporaryFolder(), 'outcome')
    const body = `context.log.info('Waiting'); setInterval(() => {}, 1000)
      return new Promise((done) => context.signal.addEventListener('abort', done))`
    const command = [process.execPath, 'dist/cli/main.js', ...commandOf(body)].map((word) => `'${word}'`).join(' ')
    // The shell passes the signal on, as a user's does, and stays to write down the exit code.
    const line = `${command} & trap 'kill -HUP $!' HUP; wait $!; wait $!; echo $? > '${outcome}'`
    const terminal = spawn('script', ['-qc', line, '/dev/null'], { env: { ...process.env, SHELL: '/bin/sh' } })
    onTestFinished(() => void terminal.kill('SIGKILL'))
    let shown = ''
    terminal.stdout.on('data', (data) => (shown += data))
    await eventually(() => shown.includes('Waiting'))
    terminal.kill('SIGKILL')
    await eventually(() => existsSync(outcome) && readFileSync(outcome, 'utf8'))
    expect(readFileSync(outcome, 'utf8')).toBe('0\n')
  },
)

describe('with --log.format json', () => {
  const taken = async () => String(await takenPort())
  test.each([
    ['an unknown flag', () => ['--nonsense'], /--nonsense/],
    ['a bad value before it', () => ['--port', 'many'], /--port/],
    ['a silent log', () => ['--verbosity', '0', '--datadir', temporaryFolder(), 'init', 'absent.json'], /absent.json/],
    ['a missing plugin', () => ['--plugin', './absent.js'], /cannot find the plugin/],
    ['a broken config file', () => ['--config', fileOf('bad.toml', '[[')], /line 1/],
    ['a taken port', async () => [...DEV, '--http', '--http.port', await taken()], /in use/],
    [
      'an uncaught error in a command',
      () => commandOf('setTimeout(() => null.oops); return new Promise(() => {})'),
      /oops/,
    ],
    ['a command that can never end', () => commandOf('return new Promise(() => {})'), /nothing is left/],
    [
      'a rejection before the node opens',
      () => [...DEV, ...pluginOf(`configure() { Promise.reject('early') }`)],
      /early/,
    ],
    ['a rejection with no reason', () => [...DEV, ...pluginOf('start() { setTimeout(() => { throw null }) }')], /null/],
    [
      'a member of a devnet that fails',
      async () => ['devnet', '--nodes', '1', '--http.port', await taken(), '--dashboard.port', '0'],
      /^signer-1 stopped: .* in use/,
    ],
  ])('%s ends with a JSON entry', async (_, argsOf, error) => {
    const { code, stderr } = await keelson(...(await argsOf()), ...JSON_LOG)
    const fatal = { lvl: 'error', t: expect.any(String), msg: 'Fatal', error: expect.stringMatching(error) }
    expect([code, entriesOf(stderr).at(-1)]).toMatchObject([1, fatal])
  })

  test('so does a failure when the format comes from the config file or the environment', async () => {
    const config = fileOf('keelson.toml', 'nonsense = 1\n[log]\nformat = "json"')
    const env = { ...process.env, GETH_LOG_FORMAT: 'json' }
    const runs = [keelson('--config', config), spawnKeelson(['--nonsense'], { env }).finished]
    for (const { stderr } of await Promise.all(runs)) {
      expect(entriesOf(stderr)).toMatchObject([{ msg: 'Fatal', error: expect.stringContaining('nonsense') }])
    }
  })

  test.skipIf(process.platform === 'win32')('so does one whose config file is a pipe, which can be read once', () => {
    const config = 'networkid = 4242\n[log]\nformat = "json"'
    const line = 'printf %s "$1" | "$0" dist/cli/main.js --config /dev/stdin --datadir "$2" $3'
    const run = (command) =>
      spawnSync('sh', ['-c', line, process.execPath, config, temporaryFolder(), command], { encoding: 'utf8' })
    expect(run('dumpconfig').stdout).toContain('4242')
    expect(entriesOf(run('init absent.json').stderr)).toMatchObject([{ msg: 'Fatal' }])
  })

  test.each([false, true])('what a plugin with isolated: %s, its thread or Node prints is JSON', async (isolated) => {
    const plugin = pluginOf(`isolated: ${isolated}, async start({ log }) {
      const { Worker } = await import('node:worker_threads')
      new Worker('console.error("from a thread")', { eval: true })
      process.emitWarning('from Node')
      console.error('from a\\nplugin')
      log.info('Fields', { msg: 'mine', lvl: 7 })
    }`)
    const node = spawnKeelson([...DEV, ...plugin, ...JSON_LOG])
    for (const text of [/from a thread/, /from Node/, /plugin"/, /mine/]) await node.logged(text)
    node.child.kill('SIGTERM')
    const entries = entriesOf((await node.finished).stderr)
    expect(entries).toContainEqual(expect.objectContaining({ lvl: 'info', msg: 'Fields', _msg: 'mine' }))
  })
})

test('with --log.format logfmt, a failure is a logfmt entry', async () => {
  const { stderr } = await keelson('--nonsense', '--log.format=logfmt')
  expect(stderr).toMatch(/^t=\S+ lvl=error msg=Fatal error=".*--nonsense.*" code=BAD_USAGE\n$/)
})
