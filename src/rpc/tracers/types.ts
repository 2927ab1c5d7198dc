import type { Tracer } from '../../evm/tracer.ts'
import type { Address } from '../../primitives/bytes.ts'
import type { Rules } from '../../primitives/rules.ts'

/** Follows one transaction. */
export interface Recorder {
  readonly hooks: Tracer
  /** As JSON text, once the transaction has ended. */
  result(): string
}

export interface TraceContext {
  readonly rules: Rules
  readonly beneficiary: Address
  /** How many logs the block's earlier transactions made. */
  readonly firstLogIndex: number
  /** Counts output against the request's limit, and throws past it. */
  spend(bytes: number): void
}
