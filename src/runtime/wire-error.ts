import { codeOf, KeelsonError, messageOf } from './errors.ts'

/** An error as plain data, for another thread or process. */
export interface WireError {
  readonly message: string
  readonly code: unknown
  readonly data: unknown
  readonly stack: string | undefined
  readonly expected: boolean
}

export function toWireError(error: unknown): WireError {
  const { data, stack } = error instanceof Error ? (error as Error & { data?: unknown }) : ({} as Partial<WireError>)
  const code = error instanceof DOMException ? undefined : codeOf(error)
  return { message: messageOf(error), code, data, stack, expected: error instanceof KeelsonError }
}

export function fromWireError({ message, code, data, stack, expected }: WireError): Error {
  const error = expected ? new KeelsonError(String(code), message) : new Error(message)
  return Object.assign(error, { code, data }, stack ? { stack } : {})
}
