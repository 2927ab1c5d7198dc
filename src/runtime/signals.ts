/** They ask for a clean stop. Left alone, SIGQUIT would dump the process's memory, keys and all. */
export const STOP_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGQUIT', 'SIGBREAK'] as const

/**
 * Log rotation and service managers send these. Left alone, SIGUSR1 would open Node's debugger to every user of the
 * machine, and the others would end the process.
 */
export const SPARE_SIGNALS = ['SIGHUP', 'SIGUSR1', 'SIGUSR2'] as const

export function ignoreSignals(signals: readonly NodeJS.Signals[]): void {
  for (const signal of signals) process.on(signal, () => {})
}
