export type Labels = Record<string, string>

export interface MetricOptions {
  /** In Prometheus style, with its unit and without the `keelson_` prefix: `import_gas_total`. */
  name: string
  help: string
  labels?: readonly string[]
}

export interface Counter {
  add(amount?: number, labels?: Labels): void
}

export interface Gauge {
  set(value: number, labels?: Labels): void
}

export interface Histogram {
  observe(value: number, labels?: Labels): void
}

/** Asking twice for one name gives the same metric. */
export interface Metrics {
  counter(options: MetricOptions): Counter
  gauge(options: MetricOptions): Gauge
  histogram(options: MetricOptions & { buckets: readonly number[] }): Histogram
}

const ignore = (): void => {}

export const noMetrics: Metrics = {
  counter: () => ({ add: ignore }),
  gauge: () => ({ set: ignore }),
  histogram: () => ({ observe: ignore }),
}
