/** An expected failure. Callers branch on `code`; people read `message`, which names the cause and the remedy. */
export class KeelsonError<Code extends string = string> extends Error {
  readonly code: Code

  constructor(code: Code, message: string, options?: ErrorOptions) {
    super(message, options)
    this.name = new.target.name
    this.code = code
  }
}

/** For our own bugs only: bad input gets a `KeelsonError`. */
export function assert(condition: unknown, invariant: string): asserts condition {
  if (!condition) throw new Error(`internal error: ${invariant}`)
}

/** Returns a value that an invariant says is there. */
export function expectDefined<T>(value: T | undefined, what: string): T {
  assert(value !== undefined, `${what} is missing`)
  return value
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error)
}

/** The `code` of a `KeelsonError` or of a system error such as `ENOENT`. */
export function codeOf(error: unknown): unknown {
  return error instanceof Error && 'code' in error ? error.code : undefined
}
