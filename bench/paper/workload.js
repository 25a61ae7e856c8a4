/** The paper's workload (section 5): five operations on a million keys, half of them reads, with values of 50 bytes. */
import { check, load } from "../measure.js";

const opsPerTxn = 5;
const valueBytes = 50;
const txnsPerKb = 1000 / (opsPerTxn * valueBytes);

const anyKey = () => String(Math.floor(Math.random() * 1_000_000));
const valueOf = (key) => key.padEnd(valueBytes, "v");

export class Workload {
  #partition;
  #written = new Set();

  constructor(partition) {
    this.#partition = partition;
  }

  /** Sends `kb` of transactions at once, and waits for them all. Of these, `readOnly` is the share that only reads. */
  batch(kb, { readOnly = 0, through = this.#partition } = {}) {
    return Promise.all(Array.from({ length: kb * txnsPerKb }, () => this.#transact(through, Math.random() < readOnly)));
  }

  /** Runs batches for a few seconds, and gives their median time and the throughput. */
  async measure(kb, { callers = 1, durationMs = 2500, ...options } = {}) {
    const { latencyMs, perSecond } = await load(() => this.batch(kb, options), { callers, warmUpMs: 500, durationMs });
    check((await this.#partition.describe()).keys === this.#written.size, "every key that was written is there");
    return { ms: latencyMs.p50, kbPerSecond: kb * perSecond };
  }

  async #transact(partition, isReadOnly) {
    const writes = isReadOnly ? 0 : Math.random() < 0.5 ? 2 : 3;
    const ops = Array.from({ length: opsPerTxn }, anyKey).map((key, index) =>
      index < writes ? { op: "put", key, value: valueOf(key) } : { op: "get", key },
    );
    const expected = ops.map(({ key }) => this.#written.has(key));
    const { results } = await partition.txn({ ops });
    for (const [index, { op, key }] of ops.entries()) {
      if (op === "put") this.#written.add(key);
      else if (expected[index]) check(results[index].entry?.text() === valueOf(key), "a read sees an earlier write");
    }
  }
}
