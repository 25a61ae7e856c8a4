/** The one file that uses prom-client. It keeps metric families, and writes them in Prometheus's text format. */
import * as prometheus from "prom-client";

export type Labels = Record<string, string>;
export type Sample = [labels: Labels, value: number];

export interface Family {
  name: string;
  help: string;
  labelNames?: string[];
}

export interface Gauge {
  set(labels: Labels, value: number): void;
  /** Takes a gauge without labels out of the output, until it is set again. */
  remove(): void;
  /** Takes all series of a gauge with labels out. */
  clear(): void;
}

export interface HistogramState {
  /** In ascending order, up to a bound of `Infinity`. */
  buckets: { bound: number; count: number }[];
  sum: number;
}

export const metricsContentType: string = prometheus.prometheusContentType;

export class Registry {
  readonly #registry = new prometheus.Registry();
  readonly #histograms: (() => string)[] = [];

  /** Adds a counter whose totals are kept elsewhere, and read at each scrape. */
  addCounter(family: Family, read: () => Sample[]): void {
    new prometheus.Counter({
      ...family,
      registers: [this.#registry],
      collect(): void {
        this.reset();
        for (const [labels, total] of read()) this.inc(labels, total);
      },
    });
  }

  addGauge(family: Family): Gauge {
    const gauge = new prometheus.Gauge({ ...family, registers: [this.#registry] });
    return {
      set: (labels, value) => gauge.set(labels, value),
      remove: () => gauge.remove(),
      clear: () => gauge.reset(),
    };
  }

  /** Adds a histogram whose buckets are kept elsewhere. Each count includes those of the buckets before it. */
  addHistogram(family: Family, read: () => HistogramState): void {
    this.#histograms.push(() => histogramText(family, read()));
  }

  /** Adds Node's own metrics, but for those named. The event loop is sampled once in `samplePeriodMs`. */
  addProcessMetrics(without: string[], samplePeriodMs: number): void {
    prometheus.collectDefaultMetrics({ register: this.#registry, eventLoopMonitoringPrecision: samplePeriodMs });
    for (const name of without) this.#registry.removeSingleMetric(name);
  }

  async metrics(): Promise<string> {
    return [await this.#registry.metrics(), ...this.#histograms.map((text) => text())].join("\n");
  }
}

/** prom-client has no public call that takes whole buckets, so a histogram's lines are written here. */
function histogramText({ name, help }: Family, { buckets, sum }: HistogramState): string {
  return [
    `# HELP ${name} ${help}`,
    `# TYPE ${name} histogram`,
    ...buckets.map(({ bound, count }) => `${name}_bucket{le="${bound === Infinity ? "+Inf" : bound}"} ${count}`),
    `${name}_sum ${sum}`,
    `${name}_count ${buckets.at(-1)?.count ?? 0}`,
    "",
  ].join("\n");
}
