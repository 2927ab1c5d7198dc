import { deferred } from '../runtime/deferred.ts'
import { KeelsonError } from '../runtime/errors.ts'

/** Turns what would make Node end the process in its own words into an ordinary failure. */
export class Crashes {
  /** True if it has dealt with an uncaught error, so that the process can go on. */
  excuse: (error: unknown) => boolean = () => false
  private readonly first = deferred<never>()
  private readonly onUncaught = (error: unknown): void => void (this.excuse(error) || this.first.reject(error))
  private readonly onIdle = (): void =>
    this.first.reject(new KeelsonError('STUCK', 'a plugin is waiting, and nothing is left that could wake it'))

  constructor() {
    this.first.promise.catch(() => {})
    process.on('uncaughtException', this.onUncaught).on('beforeExit', this.onIdle)
  }

  close(): void {
    process.off('uncaughtException', this.onUncaught).off('beforeExit', this.onIdle)
  }

  /** Settles as `work` does, unless the process crashes first. */
  during<Result>(work: Result | Promise<Result>): Promise<Result> {
    return Promise.race([this.first.promise, work])
  }
}
