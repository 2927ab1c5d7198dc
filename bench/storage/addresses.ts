import type { Address } from '../../src/primitives/bytes.ts'

export const GROWER: Address = Buffer.alloc(20, 0xb0)
export const LARGE_LEDGERS = 8

export const largeLedgerAt = (index: number): Address => Buffer.alloc(20, 0xa0).fill(index, 19)
