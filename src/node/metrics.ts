import { Counter, Gauge, Histogram, Registry } from 'prom-client'
import type { MetricSample, MetricsReport } from '../plugin/node-access.ts'
import type { Labels, MetricOptions, Metrics } from '../runtime/metrics.ts'

const PREFIX = 'keelson_'

/** Each node has a registry of its own, since one process may hold several. */
export function createMetrics(): { metrics: Metrics; report: MetricsReport } {
  const registry = new Registry()
  const existing = <Metric>({ name }: MetricOptions) => registry.getSingleMetric(PREFIX + name) as Metric | undefined
  const config = ({ name, help, labels = [] }: MetricOptions) => ({
    name: PREFIX + name,
    help,
    labelNames: labels,
    registers: [registry],
  })

  const metrics: Metrics = {
    counter(options) {
      const counter = existing<Counter>(options) ?? new Counter(config(options))
      return { add: (amount = 1, labels = {}) => counter.inc(labels, amount) }
    },
    gauge(options) {
      const gauge = existing<Gauge>(options) ?? new Gauge(config(options))
      return { set: (value, labels = {}) => gauge.set(labels, value) }
    },
    histogram(options) {
      const histogram =
        existing<Histogram>(options) ?? new Histogram({ ...config(options), buckets: [...options.buckets] })
      return { observe: (value, labels = {}) => histogram.observe(labels, value) }
    },
  }

  async function samples(): Promise<MetricSample[]> {
    return (await registry.getMetricsAsJSON()).flatMap(({ name, values }) =>
      values.map((sample) => ({
        // The parts of a histogram have names of their own.
        name: (sample as { metricName?: string }).metricName ?? name,
        labels: Object.fromEntries(Object.entries(sample.labels).map(([key, value]) => [key, String(value)])) as Labels,
        value: sample.value,
      })),
    )
  }
  return { metrics, report: { contentType: registry.contentType, text: () => registry.metrics(), samples } }
}
