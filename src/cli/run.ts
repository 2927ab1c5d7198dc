import { once } from 'node:events'
import { withoutSecrets } from '../keystore/secret-text.ts'
import { type Prepared, prepare } from '../node/prepare.ts'
import type { Command, CommandContext } from '../plugin/command.ts'
import { withDefaults } from '../plugin/host/settings.ts'
import { codeOf, expectDefined, KeelsonError, messageOf } from '../runtime/errors.ts'
import { Crashes } from './crashes.ts'
import { logSources, readInvocation } from './invocation.ts'
import { logFormatOf } from './log-format.ts'
import { abortOnSignals } from './signals.ts'
import { formatStandardError } from './standard-error.ts'

async function runNode(prepared: Prepared, signal: AbortSignal, crashes: Crashes): Promise<void> {
  const { openNode } = await import('../node/node.ts')
  const node = await openNode(prepared, {}, signal).catch((error) => {
    if (!signal.aborted || error !== signal.reason) throw error
  })
  if (!node) return
  crashes.excuse = node.blame
  const interrupted = signal.aborted ? Promise.resolve() : once(signal, 'abort')
  try {
    const ran = signal.aborted ? undefined : node.start().then(() => node.stopped)
    await crashes.during(Promise.race([ran, interrupted]))
  } finally {
    await node.stop()
  }
  const failure = await node.stopped
  if (failure) throw failure
}

async function runCommand(
  command: Command,
  args: readonly string[],
  prepared: Prepared,
  signal: AbortSignal,
  crashes: Crashes,
) {
  const { env, settings, given, plugins } = prepared
  const closers: (() => Promise<void>)[] = []
  const context: CommandContext = {
    ...env,
    args,
    settings,
    isSet: (name) => given.includes(name),
    paths: expectDefined(prepared.paths, "a command's data directory"),
    plugins,
    signal,
    stdout: process.stdout,
    stderr: process.stderr,
    async openChain({ genesis = prepared.genesis, create = true } = {}) {
      const { openChainOf } = await import('../node/chain.ts')
      const chain = await openChainOf({ ...prepared, genesis }, { create, signal, stderr: process.stderr })
      closers.push(chain.close)
      return chain
    },
    syncFromDatadir: async (datadir) => (await import('../node/import-datadir.ts')).importDatadir(datadir, context),
    async startNode(setup) {
      const { createNode } = await import('../node/create-node.ts')
      const node = await createNode({ ...setup, log: setup.log ?? env.log })
      closers.push(() => node.stop())
      await node.start()
      return node
    },
  }
  try {
    await crashes.during(command.run(context))
  } finally {
    for (const close of closers.reverse()) await close()
  }
}

/** Runs `keelson` with these arguments, and gives its exit code. A failure is one line on standard error. */
export async function runCli(argv: readonly string[]): Promise<number> {
  // `keelson ... | head` closes the pipe early, and a node must outlive whatever was reading its log.
  for (const stream of [process.stdout, process.stderr]) {
    stream.on('error', (error) => {
      // So must it a log file on a full disk.
      if (stream !== process.stderr && codeOf(error) !== 'EPIPE' && codeOf(error) !== 'EIO') throw error
    })
  }
  const earlyFormat = await logFormatOf(argv)
  let reportFatal = await formatStandardError(earlyFormat)
  const crashes = new Crashes()
  let prepared: Prepared | undefined
  try {
    const invocation = await crashes.during(readInvocation(argv))
    if (typeof invocation === 'string') {
      process.stdout.write(invocation)
      return 0
    }
    const { command, args, flags, given } = invocation
    if (earlyFormat === 'terminal') reportFatal = await formatStandardError(withDefaults(flags, given)['log.format'])
    prepared = await crashes.during(prepare({ ...invocation, fallback: 'home' }))
    const { log } = prepared.env
    logSources(invocation, log)
    const signal = abortOnSignals(log, command ? 'command' : 'node')
    await (command ? runCommand(command, args, prepared, signal, crashes) : runNode(prepared, signal, crashes))
    return 0
  } catch (error) {
    if (error instanceof Error && !(error instanceof KeelsonError)) {
      prepared?.env.log.debug('Unexpected error', { stack: error.stack })
    }
    const message = withoutSecrets(messageOf(error), argv).replace(/\s*\n\s*/g, ' ')
    reportFatal(message, error instanceof KeelsonError ? error.code : undefined)
    return 1
  } finally {
    prepared?.discard()
    crashes.close()
  }
}
