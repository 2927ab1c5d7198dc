export interface Timer {
  cancel(): void
}

/** Time, passed in so that tests can run it forward. */
export interface Clock {
  /** Milliseconds since 1970. It can jump, so measure intervals with `monotonic`. */
  now(): number
  /** Milliseconds since an arbitrary start. */
  monotonic(): number
  after(delayMs: number, callback: () => void): Timer
}

/** Node fires a longer timeout at once. */
const MAX_TIMEOUT_MS = 2 ** 31 - 1

/** Timers run on the monotonic clock, and no event tells of a change to the other. */
const WALL_CLOCK_CHECK_MS = 1000
/** A block's timestamp is no finer than this. */
const MIN_JUMP_MS = 1000

export const systemClock: Clock = {
  now: () => Date.now(),
  monotonic: () => performance.now(),
  after(delayMs, callback) {
    let timeout: NodeJS.Timeout
    const arm = (leftMs: number): void => {
      timeout =
        leftMs > MAX_TIMEOUT_MS
          ? setTimeout(arm, MAX_TIMEOUT_MS, leftMs - MAX_TIMEOUT_MS)
          : setTimeout(callback, leftMs)
    }
    arm(Math.max(0, delayMs))
    return { cancel: () => clearTimeout(timeout) }
  },
}

/** Resolves after the delay, or rejects with the signal's reason. */
export function sleep(clock: Clock, delayMs: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted()
    const abort = (): void => {
      timer.cancel()
      reject(signal?.reason)
    }
    const timer = clock.after(delayMs, () => {
      signal?.removeEventListener('abort', abort)
      resolve()
    })
    signal?.addEventListener('abort', abort, { once: true })
  })
}

/** Calls back once a period until cancelled. */
export function every(clock: Clock, periodMs: number, callback: () => void): Timer {
  const tick = (): void => {
    timer = clock.after(periodMs, tick)
    callback()
  }
  let timer = clock.after(periodMs, tick)
  return { cancel: () => timer.cancel() }
}

/** Calls back within a second after `now` has been set, either way, or the machine has woken from sleep. */
export function onClockJump(clock: Clock, callback: () => void): Timer {
  const offset = (): number => clock.now() - clock.monotonic()
  let lastOffsetMs = offset()
  return every(clock, WALL_CLOCK_CHECK_MS, () => {
    const jumpMs = offset() - lastOffsetMs
    lastOffsetMs += jumpMs
    if (Math.abs(jumpMs) > MIN_JUMP_MS) callback()
  })
}

/**
 * Resolves once `now` has reached the time, even if it is set meanwhile, or once it is set back to more than
 * `maxLeftMs` before it. Rejects with the signal's reason.
 */
export async function sleepUntil(
  clock: Clock,
  timeMs: number,
  signal: AbortSignal,
  maxLeftMs = Infinity,
): Promise<void> {
  for (let leftMs = timeMs - clock.now(); leftMs > 0 && leftMs <= maxLeftMs; leftMs = timeMs - clock.now()) {
    await sleep(clock, Math.min(WALL_CLOCK_CHECK_MS, leftMs), signal)
  }
  signal.throwIfAborted()
}

/** Stops waiting for `work` after the timeout. The work itself is not cancelled. */
export function withTimeout<T>(clock: Clock, timeoutMs: number, work: Promise<T>, error: () => Error): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = clock.after(timeoutMs, () => reject(error()))
    work.then(resolve, reject).finally(() => timer.cancel())
  })
}
