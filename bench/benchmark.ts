import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'

/** A file `bench/NAME.bench.ts` whose default export is one of these runs as `npm run bench -- NAME`. */
export interface Benchmark {
  readonly description: string
  /** It takes so long that it runs only when it is asked for by name. */
  readonly isNamedOnly?: boolean
  run(report: Report): Promise<void>
}

export interface Report {
  /** How many times to repeat a measurement before taking the median. */
  readonly runs: number
  /** For a benchmark with many cases: the names of those to run. */
  readonly match?: RegExp | undefined
  figure(name: string, value: number, unit: string): void
  /** Says what was left out, and why. */
  note(text: string): void
}

export function dataPath(...parts: string[]): string {
  return resolve(process.env.KEELSON_DATA ?? '../shared/data', ...parts)
}

/** @example percentile([3, 1, 2], 50) // 2 */
export function percentile(values: readonly number[], percent: number): number {
  const sorted = values.toSorted((a, b) => a - b)
  return sorted[Math.min(sorted.length - 1, Math.floor((sorted.length * percent) / 100))] ?? Number.NaN
}

export function median(values: readonly number[]): number {
  return percentile(values, 50)
}

export async function seconds(work: () => unknown): Promise<number> {
  const start = performance.now()
  await work()
  return (performance.now() - start) / 1000
}

export async function inTemporaryFolder<T>(work: (folder: string) => Promise<T>): Promise<T> {
  const folder = mkdtempSync(join(tmpdir(), 'keelson-bench-'))
  try {
    return await work(folder)
  } finally {
    rmSync(folder, { recursive: true, force: true })
  }
}
