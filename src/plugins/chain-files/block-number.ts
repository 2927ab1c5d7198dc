import { KeelsonError } from '../../plugin/index.ts'

/** Reads a command's argument, in decimal or hex. */
export function blockNumber(text: string, what: string): number {
  const number = /^(\d+|0x[0-9a-f]+)$/i.test(text) ? Number(text) : Number.NaN
  if (Number.isSafeInteger(number)) return number
  throw new KeelsonError('BAD_USAGE', `${what} must be a block number, not "${text}"`)
}
