/** The core workloads of the Yahoo! Cloud Serving Benchmark (Cooper et al., SoCC 2010), on records of one field. */
import { hashOf } from "../base/byte-string.js";

export const workloadNames = ["a", "b", "c", "d", "e", "f"] as const;
export type WorkloadName = (typeof workloadNames)[number];

/** The share of calls that read, and what the others do. */
const mixes = {
  a: { reads: 0.5, other: "update" },
  b: { reads: 0.95, other: "update" },
  c: { reads: 1, other: "update" },
  d: { reads: 0.95, other: "insert" },
  e: { reads: 0.95, other: "insert" },
  f: { reads: 0.5, other: "modify" },
} as const;

const scanLengthMax = 100;

/** A store of records, which are known by their numbers. */
export interface Records {
  put(record: number, value: string): Promise<unknown>;
  get(record: number): Promise<string | undefined>;
  scan(record: number, limit: number): Promise<unknown>;
}

/** Ranks below `count` by Zipf's law with YCSB's exponent, drawn by the method of Gray et al. (SIGMOD 1994). */
export function zipfian(count: number, random: () => number): () => number {
  const theta = 0.99;
  let zeta = 0;
  for (let rank = 1; rank <= count; rank++) zeta += rank ** -theta;
  const zetaOfTwo = 1 + 2 ** -theta;
  const eta = (1 - (2 / count) ** (1 - theta)) / (1 - zetaOfTwo / zeta);
  return () => {
    const draw = random();
    if (draw * zeta < zetaOfTwo) return Math.min(count - 1, draw * zeta < 1 ? 0 : 1);
    return Math.min(count - 1, Math.floor(count * (eta * draw - eta + 1) ** (1 / (1 - theta))));
  };
}

export class Ycsb {
  readonly #records: Records;
  readonly #count: number;
  readonly #valueBytes: number;
  readonly #rank: () => number;
  /** The records whose writes were acknowledged, in that order. */
  readonly #present: number[] = [];
  #next = 0;

  constructor(records: Records, count: number, valueBytes: number) {
    this.#records = records;
    this.#count = count;
    this.#valueBytes = valueBytes;
    this.#rank = zipfian(count, Math.random);
  }

  async fill(callers: number, signal?: AbortSignal): Promise<void> {
    await runConcurrently(callers, async () => {
      while (this.#next < this.#count && !signal?.aborted) await this.#insert();
    });
  }

  /** One call of the workload. */
  async call(name: WorkloadName): Promise<void> {
    const { reads, other } = mixes[name];
    // Popular records lie all over the key space, but in workload D they are the latest.
    const position =
      name === "d" ? this.#present.length - 1 - this.#rank() : hashOf(String(this.#rank())) % this.#count;
    const record = this.#present[position] ?? 0;
    if (Math.random() < reads) {
      await (name === "e"
        ? this.#records.scan(record, 1 + Math.floor(Math.random() * scanLengthMax))
        : this.#read(record));
    } else if (other === "insert") {
      await this.#insert();
    } else {
      if (other === "modify") await this.#read(record);
      await this.#write(record);
    }
  }

  /** Reads every record whose write was acknowledged, and throws if one is missing or is another's. */
  async check(callers: number): Promise<void> {
    const records = this.#present.values();
    await runConcurrently(callers, async () => {
      for (const record of records) await this.#read(record);
    });
  }

  async #insert(): Promise<void> {
    const record = this.#next++;
    await this.#write(record);
    this.#present.push(record);
  }

  #write(record: number): Promise<unknown> {
    return this.#records.put(record, `${record} `.padEnd(this.#valueBytes, "v"));
  }

  async #read(record: number): Promise<void> {
    const value = await this.#records.get(record);
    if (!value?.startsWith(`${record} `)) throw new Error(`record ${record} was written, and is not there`);
  }
}

/** Runs `count` copies of `work` at once. It throws only when all have ended, so that nothing is left running. */
export async function runConcurrently(count: number, work: () => Promise<void>): Promise<void> {
  const failed = (await Promise.allSettled(Array.from({ length: count }, work))).find(
    (end) => end.status === "rejected",
  );
  if (failed) throw failed.reason;
}
