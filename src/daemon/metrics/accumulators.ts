/**
 * Cheap counters and histograms for what happens on every request. prom-client hashes a label set on each call, so it
 * reads these only at a scrape.
 */
import type { Family, HistogramState, Labels, Registry, Sample } from "./registry.js";

/** Counts by name. */
export class NamedCounts<Name extends string = string> {
  readonly #cells = new Map<Name, { count: number }>();

  /** The names in `known` are listed from the start, at zero. */
  constructor(known: readonly Name[] = []) {
    for (const name of known) this.#cells.set(name, { count: 0 });
  }

  add(name: Name, count = 1): void {
    const cell = this.#cells.get(name);
    if (cell) cell.count += count;
    else this.#cells.set(name, { count });
  }

  countOf(name: Name): number {
    return this.#cells.get(name)?.count ?? 0;
  }

  /** The counts, with each name as the value of `label`. */
  samples(label: string, shared: Labels = {}): Sample[] {
    return [...this.#cells].map(([name, { count }]) => [{ ...shared, [label]: name }, count]);
  }
}

const boundsMs = [0.1, 0.25, 0.5, 1, 2.5, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000];

/** A histogram of times that takes milliseconds and shows seconds. */
export class DurationHistogram {
  /** The last is for what exceeds every bound. */
  readonly #buckets = [...boundsMs, Infinity].map((boundMs) => ({ boundMs, count: 0 }));
  #sumMs = 0;

  constructor(registry: Registry, family: Family) {
    registry.addHistogram(family, () => this.#state());
  }

  add(durationMs: number): void {
    this.#sumMs += durationMs;
    for (const bucket of this.#buckets) {
      if (durationMs > bucket.boundMs) continue;
      bucket.count++;
      return;
    }
  }

  #state(): HistogramState {
    let total = 0;
    const buckets = this.#buckets.map(({ boundMs, count }) => ({ bound: boundMs / 1000, count: (total += count) }));
    return { buckets, sum: this.#sumMs / 1000 };
  }
}
