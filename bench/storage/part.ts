import type { Report } from '../benchmark.ts'
import type { Client } from '../clients.ts'

export interface Contenders {
  readonly keelson: Client
  /** Each of these is empty if the program is missing. */
  readonly geth: readonly Client[]
  readonly release: readonly Client[]
}

export type Part = (contenders: Contenders, report: Report) => Promise<void>

/** `KEELSON_STORAGE_BLOCKS` cuts every stretch of blocks short, for a quick look. */
export function stretch(blocks: number): number {
  const most = Number(process.env.KEELSON_STORAGE_BLOCKS ?? blocks)
  if (!Number.isInteger(most) || most < 1) throw new Error('KEELSON_STORAGE_BLOCKS must be a positive whole number')
  return Math.min(blocks, most)
}

/** Reports one figure of each client, and the first client's as a share of each other's. */
export function compare<Result>(
  report: Report,
  results: ReadonlyMap<string, Result>,
  what: string,
  unit: string,
  figureOf: (result: Result) => number,
): void {
  const figures = [...results].map(([name, result]) => ({ name, value: figureOf(result) }))
  for (const { name, value } of figures) report.figure(`${what}, ${name}`, value, unit)
  const [ours, ...others] = figures
  for (const { name, value } of others)
    if (ours && value > 0) report.figure(`${what}, against ${name}`, ours.value / value, 'times')
}

/** Measures the clients one after another. */
export async function eachOf<Result>(
  all: readonly Client[],
  measure: (client: Client) => Promise<Result>,
): Promise<Map<string, Result>> {
  const results = new Map<string, Result>()
  for (const client of all) results.set(client.name, await measure(client))
  return results
}
