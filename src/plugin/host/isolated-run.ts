import { fork } from 'node:child_process'
import { deferred } from '../../runtime/deferred.ts'
import { expectDefined, KeelsonError } from '../../runtime/errors.ts'
import type { Log } from '../../runtime/log.ts'
import { builtFile } from '../../runtime/package-files.ts'
import { SECOND_MS } from '../../runtime/units.ts'
import type { Hub } from './exchange.ts'
import type { Packet } from './link.ts'
import type { LoadedPlugin } from './load.ts'
import { linkToPlugin } from './node-side.ts'
import type { Run, RunObserver, Surroundings } from './run.ts'
import { Scope } from './scope.ts'

const PING_PERIOD_MS = 5 * SECOND_MS
/** Counted in pings, not by the clock, so that a machine waking from sleep accuses nobody. */
const MAX_MISSED_PINGS = 6
export const HUNG_AFTER_MS = PING_PERIOD_MS * MAX_MISSED_PINGS

function logStrayText(log: Log, printed: string): void {
  for (const text of printed.split('\n')) if (text.trim()) log.warn('Text on standard error', { text })
}

/** Runs a plugin in a process of its own. */
export function runIsolated(
  { plugin, module }: LoadedPlugin,
  { env, rpc, settings, given, paths, exchange }: Surroundings & { readonly exchange: Hub },
  observer: RunObserver,
): Run {
  const launch = {
    module: expectDefined(module, "an isolated plugin's module"),
    paths: expectDefined(paths, "an isolated plugin's data directory"),
    // The node's key is for plugins in its own process.
    settings: { ...settings, nodekeyhex: undefined },
    given,
  }
  const scope = new Scope(env.clock, observer.failed)
  const exited = deferred()
  const child = fork(builtFile('plugin/host/child.js'), [plugin.name], {
    execArgv: [],
    serialization: 'advanced',
    stdio: ['ignore', 'inherit', settings['log.format'] === 'terminal' ? 'inherit' : 'pipe', 'ipc', 'pipe'],
  })
  child.stderr?.setEncoding('utf8').on('data', (text: string) => logStrayText(env.log, text))
  // A send fails only when the process has gone, which its exit reports.
  const send = (packet: Packet): void => void (child.connected && child.send(packet, () => {}))
  const link = linkToPlugin({ name: plugin.name, env, rpc, hub: exchange, scope, observer, send })
  let responsive = false

  function end(error: KeelsonError): void {
    responsive = false
    scope.fail(error)
    link.close(error)
  }

  function onGone(how: string): void {
    end(new KeelsonError('PLUGIN_EXITED', `the process of plugin "${plugin.name}" ${how}`))
    exited.resolve()
  }

  child.on('message', (packet) => {
    // A plugin's own `process.send`, or a library's, is not for us.
    if (Array.isArray((packet as Partial<Packet> | null)?.frames)) link.receive(packet as Packet)
  })
  child.on('error', (error) => onGone(`could not run: ${error.message}`))
  child.on('exit', (code, signal) => onGone(signal ? `was ended by ${signal}` : `exited with code ${code}`))

  let missedPings = 0
  scope.tasks.every('ping', PING_PERIOD_MS, () => {
    if (missedPings === MAX_MISSED_PINGS) {
      end(new KeelsonError('PLUGIN_HUNG', `it has not answered for ${HUNG_AFTER_MS / SECOND_MS} s`))
    } else if (missedPings++ === 0) {
      const answered = (): void => {
        missedPings = 0
      }
      link.call('ping', undefined).then(answered, answered)
    }
  })

  const launched = link.call('launch', undefined, launch).then(() => {
    responsive = true
  })
  const hook = async (name: 'ready' | 'start'): Promise<void> => {
    await launched
    await link.call('hook', undefined, name)
  }
  async function kill(): Promise<void> {
    child.kill('SIGKILL')
    await exited.promise
  }

  return {
    pid: child.pid,
    ready: () => hook('ready'),
    start: () => hook('start'),
    async stop() {
      await scope.close()
      // If it dies while stopping, it has still stopped.
      if (responsive) await link.call('hook', undefined, 'stop').catch(() => {})
      await kill()
    },
    abandon: kill,
  }
}
