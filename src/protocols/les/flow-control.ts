import type { RlpReader } from '../../primitives/rlp-decode.ts'
import type { RlpValue } from '../../primitives/rlp-encode.ts'
import type { Clock } from '../../runtime/clock.ts'

/** By message code. */
export type CostTable = ReadonlyMap<number, { readonly base: number; readonly each: number }>

export interface BufferTerms {
  readonly limit: number
  /** The specification says a second, but every implementation counts by the millisecond. */
  readonly rechargePerMs: number
}

/** More rows than any version has messages. */
const MAX_COST_ROWS = 256

/** Amounts above 2^53 lose precision, which is harmless. */
export const readAmount = (reader: RlpReader): number => Number(reader.uint64())

export const costTableItems = (costs: CostTable): RlpValue =>
  Array.from(costs, ([code, { base, each }]) => [code, base, each])

export function readCostTable(reader: RlpReader): CostTable {
  const readRow = (row: RlpReader) => [readAmount(row), { base: readAmount(row), each: readAmount(row) }] as const
  return new Map(reader.listOf((rows) => rows.record(readRow), MAX_COST_ROWS))
}

/** Infinite for a request that the table does not offer. */
export function costOf(costs: CostTable, code: number, items: number): number {
  const row = costs.get(code)
  return row ? row.base + row.each * items : Number.POSITIVE_INFINITY
}

/** An allowance that requests draw on and time refills. It starts full. */
export class FlowBuffer {
  private readonly clock: Clock
  private current: BufferTerms
  private known: { value: number; atMs: number }

  constructor(terms: BufferTerms, clock: Clock) {
    this.clock = clock
    this.current = terms
    this.known = { value: terms.limit, atMs: clock.monotonic() }
  }

  get terms(): BufferTerms {
    return this.current
  }

  set terms(terms: BufferTerms) {
    this.draw(0)
    this.current = terms
  }

  get value(): number {
    const { limit, rechargePerMs } = this.current
    return Math.min(limit, this.known.value + (this.clock.monotonic() - this.known.atMs) * rechargePerMs)
  }

  set value(value: number) {
    this.known = { value, atMs: this.clock.monotonic() }
  }

  /** It may go below zero. */
  draw(amount: number): void {
    this.value -= amount
  }

  /** How long until this much has been there to draw. */
  waitMs(amount: number): number {
    return Math.max(0, Math.ceil((amount - this.value) / this.current.rechargePerMs))
  }
}
