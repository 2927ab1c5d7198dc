import { codeOf, KeelsonError, messageOf } from '../runtime/errors.ts'

/** From JSON-RPC 2.0 and EIP-1474. */
export const RpcCode = {
  parseError: -32700,
  invalidRequest: -32600,
  methodNotFound: -32601,
  invalidParams: -32602,
  internalError: -32603,
  /** What geth gives for any refusal that has no code of its own. */
  serverError: -32000,
  notFound: -32001,
  unavailable: -32002,
  limitExceeded: -32005,
  reverted: 3,
  /** EIP-4444. */
  prunedHistory: 4444,
} as const

/**
 * An error whose code, message and data reach the caller as they are.
 * @example throw new RpcError(RpcCode.invalidParams, 'invalid argument 0: expected an address')
 */
export class RpcError extends Error {
  readonly code: number
  readonly data: unknown

  constructor(code: number, message: string, data?: unknown) {
    super(message)
    this.name = 'RpcError'
    this.code = code
    this.data = data
  }
}

export function serverError(message: string): RpcError {
  return new RpcError(RpcCode.serverError, message)
}

export function limitExceeded(message: string): RpcError {
  return new RpcError(RpcCode.limitExceeded, message)
}

/** Goes by the code, not the class, which does not survive the trip from another thread or process. */
export function toRpcError(error: unknown): RpcError {
  if (error instanceof RpcError) return error
  const code = error instanceof DOMException ? undefined : codeOf(error)
  if (typeof code === 'number') return new RpcError(code, messageOf(error), (error as { data?: unknown }).data)
  if (code === 'BUSY') return new RpcError(RpcCode.limitExceeded, messageOf(error))
  return new RpcError(error instanceof KeelsonError ? RpcCode.serverError : RpcCode.internalError, messageOf(error))
}
