/** One test. It passes unless `run` throws. */
export interface Case {
  readonly name: string
  /** As the data names it. */
  readonly fork?: string | undefined
  /** Why it is not run. The name and this reason are printed. */
  readonly skip?: string | undefined
  /** Why it is run only with `--slow`. */
  readonly slow?: string | undefined
  run(): unknown
}

/** A line of the report. Each `NAME.set.ts` in this folder default-exports one of these, or a list. */
export interface ConformanceSet {
  readonly name: string
  /** Names for shares of the work, such as files, which threads take one at a time. By default there is one. */
  parts?(): readonly string[]
  /** Put costly work in `run`, which a filter may never call. */
  cases(part: string): Iterable<Case> | AsyncIterable<Case>
}

export { dataPath } from '../bench/benchmark.ts'
