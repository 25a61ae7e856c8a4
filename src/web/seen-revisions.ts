const partitionsMax = 10_000;

/** The highest revision that a client has seen of each partition. A stale read must not show an older one. */
export class SeenRevisions {
  readonly #byPartition = new Map<string, number>();
  #hasForgotten = false;

  /** It is Infinity if the revision may have been forgotten. */
  of(partition: string): number {
    return this.#byPartition.get(partition) ?? (this.#hasForgotten ? Infinity : 0);
  }

  /** Only the result of a linearizable call, which `isLatest`, can stand in for a forgotten revision. */
  note(partition: string, revision: number, isLatest: boolean): void {
    const known = this.of(partition);
    if (known === Infinity && !isLatest) return;
    if (this.#byPartition.size >= partitionsMax && !this.#byPartition.has(partition)) {
      this.#byPartition.clear();
      this.#hasForgotten = true;
    }
    this.#byPartition.set(partition, known === Infinity ? revision : Math.max(known, revision));
  }
}
