import { setImmediate } from 'node:timers/promises'

/** Long work that pauses now and then to say how far it is, from 0 to 1. Short work never pauses. */
export type Steps<Result = void> = Generator<number, Result>

/** Runs steps to their end, in a way that can be watched and stopped. */
export type StepRunner = <Result>(title: string, steps: Steps<Result>) => Promise<Result>

export function runAtOnce<Result>(steps: Steps<Result>): Result {
  for (;;) {
    const step = steps.next()
    if (step.done) return step.value
  }
}

/** Lets the event loop turn at each pause. Throws the signal's reason. */
export async function runInTurns<Result>(
  steps: Steps<Result>,
  signal: AbortSignal | undefined,
  onPause: (done: number) => void,
): Promise<Result> {
  for (let step = steps.next(); ; step = signal?.aborted ? steps.throw(signal.reason) : steps.next()) {
    if (step.done) return step.value
    onPause(step.value)
    await setImmediate()
  }
}
