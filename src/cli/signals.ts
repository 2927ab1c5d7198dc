import { isatty } from 'node:tty'
import { KeelsonError } from '../runtime/errors.ts'
import type { Log } from '../runtime/log.ts'
import { SPARE_SIGNALS, STOP_SIGNALS } from '../runtime/signals.ts'
import { SECOND_MS } from '../runtime/units.ts'

/** `npm start` passes on the Ctrl-C that the terminal has also sent to us, and that must not count as a second. */
const ECHO_WINDOW_MS = SECOND_MS / 2
const STANDARD_STREAMS = [0, 1, 2]

/** A command ends with its terminal. Under `nohup` it has none. Windows ends any process whose console closes. */
function stopsOnHangUp(role: 'node' | 'command'): boolean {
  return process.platform === 'win32' || (role === 'command' && STANDARD_STREAMS.some(isatty))
}

/** Aborts on the first signal that asks for a stop. A second one ends the process at once. */
export function abortOnSignals(log: Log, role: 'node' | 'command'): AbortSignal {
  const controller = new AbortController()
  let firstMs = 0
  function stop(signal: NodeJS.Signals): void {
    if (!controller.signal.aborted) {
      firstMs = performance.now()
      log.info('Stopping; interrupt again to exit at once', { signal })
      controller.abort(new KeelsonError('INTERRUPTED', `interrupted by ${signal}`))
    } else if (signal !== 'SIGHUP' && performance.now() - firstMs > ECHO_WINDOW_MS) {
      // `process.exit` would wait for the write in progress.
      const lethal = signal === 'SIGINT' ? signal : 'SIGTERM'
      process.removeAllListeners(lethal)
      process.kill(process.pid, lethal)
    }
  }
  const ignore = (signal: NodeJS.Signals): void => log.info('Ignoring a signal; SIGTERM stops Keelson', { signal })
  for (const signal of STOP_SIGNALS) process.on(signal, stop)
  for (const signal of SPARE_SIGNALS) process.on(signal, signal === 'SIGHUP' && stopsOnHangUp(role) ? stop : ignore)
  return controller.signal
}
