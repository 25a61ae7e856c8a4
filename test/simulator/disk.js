/** Sorted rows in memory. */
export class Rows {
  /** Called with each row that is read. */
  onRow = () => undefined;

  constructor(values = new Map(), keys = []) {
    this.values = values;
    this.keys = keys;
  }

  get(key) {
    const value = this.values.get(key);
    this.onRow(key, value);
    return value;
  }

  *scan(start, end, reverse = false) {
    const [low, high] = [this.#indexOf(start), this.#indexOf(end)];
    for (let step = 0; step < high - low; step++) {
      const key = this.keys[reverse ? high - 1 - step : low + step];
      yield [key, this.get(key)];
    }
  }

  apply(writes) {
    for (const [key, value] of writes) {
      if (value && !this.values.has(key)) this.keys.splice(this.#indexOf(key), 0, key);
      if (value) this.values.set(key, value);
      else if (this.values.delete(key)) this.keys.splice(this.#indexOf(key), 1);
    }
  }

  #indexOf(key) {
    let [low, high] = [0, this.keys.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.keys[middle] < key) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}

const flippedRows = new WeakSet();

/** A `Disk` that holds only what was synced. It outlives the processes that use it. */
export class SimulatedDisk extends Rows {
  /** The least and the greatest time of a slow commit. */
  slowMs = [20, 400];
  /** `healthy`; `slow`; `full`, which fails each commit; or `stuck`, which never ends a commit. */
  state = "healthy";
  format = 1;
  openSnapshots = 0;
  /** If it is a list: the rows that were replaced or removed since the last compaction, which real files still hold. */
  removedRows;
  #scheduler;
  #random;
  #syncMs;
  #process;
  #running;

  constructor(scheduler, random, syncMs) {
    super();
    this.#scheduler = scheduler;
    this.#random = random;
    this.#syncMs = syncMs;
    // Only the node's own reads count as its work, not those of a check or a scenario.
    this.onRow = (key, value) => this.#process && scheduler.current === this.#process && scheduler.work.add(key, value);
  }

  /** Gives the disk to a new process. A commit that the last process left unfinished is applied in full, or not at all. */
  attach(process) {
    if (this.#running && this.state !== "full" && this.#random.happens(0.3)) this.apply(this.#running);
    this.#running = undefined;
    this.#process = process;
    this.openSnapshots = 0;
  }

  commit(writes, done) {
    if (this.#process.dead) return;
    const finish = () => {
      if (this.state === "stuck") return this.#scheduler.after(50, finish, this.#process);
      this.#running = undefined;
      if (this.state === "full") return done(new Error("no space left on device"));
      this.apply(writes);
      return done();
    };
    this.#running = writes;
    for (const [key, value] of writes) this.onRow(key, value);
    const durationMs =
      this.state === "slow" ? this.#random.between(...this.slowMs) : this.#syncMs * this.#random.between(0.5, 2);
    this.#scheduler.after(durationMs, finish, this.#process);
  }

  apply(writes) {
    if (this.removedRows)
      for (const key of writes.keys()) if (this.values.has(key)) this.removedRows.push(this.values.get(key));
    super.apply(writes);
  }

  /** Whether a search of the files would find `text` in a value. */
  holds(text) {
    const has = (row) => Buffer.from(row.buffer, row.byteOffset, row.length).includes(text);
    return [...this.values.values()].some(has) || this.removedRows.some(has);
  }

  /** Takes time, and fails as a commit would. It clears only the rows that were removed before it began. */
  compact(pacer, done) {
    const cleared = this.removedRows?.length;
    const finish = () => {
      if (this.state === "stuck") return this.#scheduler.after(50, finish, this.#process);
      if (this.state === "full") return done(new Error("no space left on device"));
      this.removedRows?.splice(0, cleared);
      return done({ bytesBefore: 0, bytesAfter: 0 });
    };
    this.#scheduler.after(20 * this.#syncMs, finish, this.#process);
  }

  raiseFormat(format) {
    if (this.state === "full" || this.state === "stuck") throw new Error("no space left on device");
    if (!this.#process.dead) this.format = format;
  }

  snapshot() {
    this.openSnapshots++;
    return Object.assign(new Rows(new Map(this.values), [...this.keys]), {
      onRow: this.onRow,
      release: () => this.openSnapshots--,
    });
  }

  flipBit(key) {
    const row = Buffer.from(this.values.get(key));
    row[this.#random.integer(0, row.length - 1)] ^= 1 << this.#random.integer(0, 7);
    this.values.set(key, row);
    flippedRows.add(row);
  }

  isFlipped(key) {
    return flippedRows.has(this.values.get(key));
  }
}
