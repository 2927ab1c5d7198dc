import type { RpcHandler } from '../types.ts'

/** The node's own methods. The klay family reads nothing else, so it works wherever the eth family does. */
export interface OwnMethods {
  call<Result = unknown>(method: string, params?: readonly unknown[]): Promise<Result>
}

/** By the part of the name after `klay_` or `kaia_`. */
export type KlayMethods = Readonly<Record<string, RpcHandler>>
