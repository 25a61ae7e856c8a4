/** prom-client hashes a label set on every call. What happens per request gathers here, and it gets it at a scrape. */
import { Counter, Histogram, type Registry } from "prom-client";

/** Counts by name. */
export class Tally<Name extends string = string> {
  readonly #cells = new Map<Name, { count: number }>();

  /** The names in `known` are listed from the start, at zero. */
  constructor(known: readonly Name[] = []) {
    for (const name of known) this.#cells.set(name, { count: 0 });
  }

  add(name: Name): void {
    const cell = this.#cells.get(name);
    if (cell) cell.count++;
    else this.#cells.set(name, { count: 1 });
  }

  countOf(name: Name): number {
    return this.#cells.get(name)?.count ?? 0;
  }

  /** The counts, with each name as the value of `label`. */
  samples(label: string, shared: Labels = {}): Sample[] {
    return [...this.#cells].map(([name, { count }]) => [{ ...shared, [label]: name }, count]);
  }
}

type Labels = Record<string, string>;
export type Sample = [labels: Labels, value: number];

export interface Family {
  name: string;
  help: string;
  labelNames?: string[];
}

/** Registers a counter whose totals are kept elsewhere. */
export function registerCounter(registry: Registry, family: Family, read: () => Sample[]): void {
  new Counter({
    ...family,
    registers: [registry],
    collect(): void {
      this.reset();
      for (const [labels, total] of read()) this.inc(labels, total);
    },
  });
}

const boundsMs = [0.1, 0.25, 0.5, 1, 2.5, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000];

/** A histogram of times that takes milliseconds and shows seconds. */
export class Durations extends Histogram {
  readonly #family: Family;
  /** The last is for what exceeds every bound. */
  readonly #buckets = [...boundsMs, Infinity].map((boundMs) => ({ boundMs, count: 0 }));
  #sumMs = 0;

  constructor(registry: Registry, family: Family) {
    super({ ...family, registers: [registry] });
    this.#family = family;
  }

  add(durationMs: number): void {
    this.#sumMs += durationMs;
    for (const bucket of this.#buckets) {
      if (durationMs > bucket.boundMs) continue;
      bucket.count++;
      return;
    }
  }

  /** The registry reads a histogram through this. prom-client has no call that hands over whole buckets. */
  getForPromString(): Family & { type: string; values: object[] } {
    const { name, help } = this.#family;
    let count = 0;
    const values: object[] = this.#buckets.map((bucket) => ({
      metricName: `${name}_bucket`,
      labels: { le: bucket.boundMs === Infinity ? "+Inf" : bucket.boundMs / 1000 },
      value: (count += bucket.count),
    }));
    values.push({ metricName: `${name}_sum`, labels: {}, value: this.#sumMs / 1000 });
    values.push({ metricName: `${name}_count`, labels: {}, value: count });
    return { name, help, type: "histogram", values };
  }
}
