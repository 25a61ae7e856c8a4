/** Calls that go on while nodes are replaced, and the checks of what they leave. */
import { setTimeout as sleep } from "node:timers/promises";
import { expect } from "chai";
import { forEachIndex } from "../../bench/measure.js";
import { until } from "../support/cluster.js";

const pauseMs = 25;
const lasting = "lasting ".repeat(400);

export const forEach = (items, action) => forEachIndex(items.length, 16, (index) => action(items[index]));

/** Increments each partition's counter in turn, beside keys that expire, and keeps count of what was acknowledged. */
export class Load {
  failures = [];
  calls = 0;
  #names;
  #acknowledged;
  /** Writes that failed, and so may or may not have been applied. */
  #unknown;
  #nextIndex = 0;
  #stop;
  #callers = [];

  constructor(names) {
    this.#names = names;
    [this.#acknowledged, this.#unknown] = [0, 1].map(() => new Map(names.map((name) => [name, 0])));
  }

  prepare(client) {
    return forEach(this.#names, (name) => client.partition(name).put("lasting", lasting, { ttlMs: 3_600_000 }));
  }

  /** Every call has the default deadline. */
  start(clients, callersEach) {
    const { signal } = (this.#stop = new AbortController());
    const keepCalling = async (client) => {
      while (!signal.aborted) await Promise.all([this.#call(client), sleep(pauseMs)]);
    };
    this.#callers = clients.flatMap((client) => Array.from({ length: callersEach }, () => keepCalling(client)));
  }

  async stop() {
    this.#stop?.abort();
    await Promise.all(this.#callers);
  }

  /** Waits until the callers have been to every partition once more. */
  async round() {
    const goal = this.calls + this.#names.length;
    await until(() => this.calls >= goal || this.failures.length > 0, { timeoutMs: 90_000 });
    expect(this.failures).to.deep.equal([]);
  }

  /** With the callers stopped, each counter must hold every acknowledged increment once. */
  async check(client) {
    await forEach(this.#names, async (name) => {
      const count = Number((await client.partition(name).get("count"))?.text() ?? 0);
      expect((await client.partition(name).get("lasting")).text(), name).to.equal(lasting);
      const least = this.#acknowledged.get(name);
      expect(count, name).to.be.within(least, least + this.#unknown.get(name));
    });
  }

  async #call(client) {
    const turn = this.#nextIndex++;
    const name = this.#names[turn % this.#names.length];
    const partition = client.partition(name);
    const add = (counts) => counts.set(name, counts.get(name) + 1);
    try {
      // The short lifetimes end between two visits, so replicas of both builds apply writes beside keys that are due.
      const ops = [
        { op: "increment", key: "count", by: 1 },
        { op: "put", key: `brief/${turn % 7}`, value: String(turn), ttlMs: 1 + (turn % 11) * 300 },
        { op: "touch", key: `brief/${(turn + 1) % 7}`, ttlMs: 2000 },
        // This value is put at one version and touched at the next, which stores a value of its size in another form.
        { op: "touch", key: "lasting", ttlMs: 3_600_000 },
      ];
      const { results } = await partition.txn({ ops }).catch((error) => {
        add(this.#unknown);
        throw error;
      });
      add(this.#acknowledged);
      expect(Number((await partition.get("count")).text())).to.be.at.least(results[0].value);
      this.calls++;
    } catch (error) {
      this.failures.push(`${name}: ${error.code ?? error.name}: ${error.message}`);
    }
  }
}

/** Asks for each partition's copies to be compared. One that is still catching up may not answer at first. */
export async function expectEqualCopies(client, names) {
  await forEach(names, async (name) => {
    const isSilent = ({ state }) => state === "unreachable";
    const report = await until(async () => {
      const found = await client.partition(name).verify();
      if (found.copies.some(isSilent)) throw new Error(`${name}: ${JSON.stringify(found)}`);
      return found;
    });
    expect(report.ok, `${name}: ${JSON.stringify(report)}`).to.equal(true);
  });
}
