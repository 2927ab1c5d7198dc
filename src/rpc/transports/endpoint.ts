import type { IncomingMessage } from 'node:http'
import type { RpcDispatcher } from '../types.ts'
import type { Denial, Guard } from './access.ts'
import type { Authenticator } from './jwt.ts'

/** Who may call over HTTP or WebSocket, and what. */
export interface Endpoint {
  readonly dispatcher: RpcDispatcher
  readonly families: readonly string[]
  readonly guard: Guard
  /** With it, callers must pass it, and count as authenticated. */
  readonly authenticate?: Authenticator | undefined
  readonly maxRequestBytes: number
}

/** Calls back at once unless there is a token to check. */
export function admit(endpoint: Endpoint, request: IncomingMessage, decided: (denial?: Denial) => void): void {
  const denial = endpoint.guard(request)
  if (denial || !endpoint.authenticate) decided(denial)
  else void endpoint.authenticate(request).then(decided)
}
