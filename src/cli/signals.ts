import { KeelsonError } from '../runtime/errors.ts'
import type { Log } from '../runtime/log.ts'
import { SECOND_MS } from '../runtime/units.ts'

/** `npm start` passes on the Ctrl-C that the terminal has also sent to us, and that must not count as a second. */
const ECHO_WINDOW_MS = SECOND_MS / 2

/** Aborts on the first SIGINT or SIGTERM. A second one ends the process at once. */
export function abortOnSignals(log: Log): AbortSignal {
  const controller = new AbortController()
  let firstMs = 0
  for (const signal of ['SIGINT', 'SIGTERM'] as const) {
    process.on(signal, () => {
      if (!controller.signal.aborted) {
        firstMs = performance.now()
        log.info('Stopping; interrupt again to exit at once', { signal })
        controller.abort(new KeelsonError('INTERRUPTED', `interrupted by ${signal}`))
      } else if (performance.now() - firstMs > ECHO_WINDOW_MS) {
        // `process.exit` would wait for the write in progress.
        process.removeAllListeners(signal)
        process.kill(process.pid, signal)
      }
    })
  }
  return controller.signal
}
