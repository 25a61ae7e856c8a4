import { fork } from "node:child_process";
import { once } from "node:events";
import { expect } from "chai";
import { iteratorOf, take } from "../sdk/sdk.js";
import { startCluster, until } from "../support/cluster.js";

const zones = {
  name: "pair",
  zones: { east: { nodes: 3 }, west: { nodes: 3 } },
  rttMs: { east: { west: 20 } },
  partitions: [{ match: "*", placement: "manual" }],
};
const name = "story";

/** Writers and contenders on one partition, which record every change that is acknowledged. */
class Workload {
  /** `[revision, key, value]`, with null for a delete. */
  committed = [];
  locks = [];
  /** The tokens that were given out while an earlier holder's signal had not aborted. */
  overlaps = [];
  guardedWrites = 0;
  #isStopped = false;
  #running;

  constructor(writers, contenders) {
    const repeat = async (step) => {
      for (let round = 0; !this.#isStopped; round++) await step(round);
    };
    this.#running = Promise.all([
      ...writers.map((partition, writer) => repeat((round) => this.#write(partition, writer, round))),
      ...contenders.map((partition) => repeat(() => this.#contend(partition))),
    ]);
    this.#running.catch(() => (this.#isStopped = true));
  }

  /** Resolves once the lock has been used `count` more times. */
  async progress(count = 8) {
    const target = this.guardedWrites + count;
    await until(() => this.guardedWrites >= target || this.#isStopped, { timeoutMs: 50_000 });
    if (this.#isStopped) await this.#running;
  }

  stop() {
    this.#isStopped = true;
    return this.#running;
  }

  async #write(partition, writer, round) {
    const [key, last] = [`${writer}/${round}`, `${writer}/${round - 1}`];
    const { revision } = await partition.txn({
      ops: [
        { op: "put", key, value: "v" },
        { op: "delete", key: last },
      ],
    });
    this.committed.push([revision, key, "v"], ...(round > 0 ? [[revision, last, null]] : []));
  }

  async #contend(partition) {
    const lock = await partition.lock("l", { ttlMs: 3000 });
    if (this.locks.some(({ signal }) => !signal.aborted)) this.overlaps.push(lock.token);
    this.locks.push(lock);
    const value = `${lock.token}`;
    const { ok, revision } = await partition.txn({ checks: [lock.check], ops: [{ op: "put", key: "token", value }] });
    if (ok) this.committed.push([revision, "token", value]);
    if (ok) this.guardedWrites++;
    await lock.release();
  }
}

/** Reads a watch up to the key `end`. */
async function readAll(watch) {
  const seen = [];
  for await (const batch of watch.batches()) {
    if (batch[0].key === "end") return seen;
    seen.push(...batch.map(({ revision, key, entry }) => [revision, key, entry?.text() ?? null]).sort(inOrder));
  }
}

const inOrder = ([revision, key], [otherRevision, otherKey]) => revision - otherRevision || (key < otherKey ? -1 : 1);

// All tests check the same run of faults, because a cluster takes seconds to start and to fail over.
describe("on real processes, through leader kills, a pause, a move and a frozen holder,", () => {
  let cluster;
  let holder;
  let workload;
  const seen = {};
  const frozen = {};

  async function tell(word) {
    holder.send(word);
    return (await once(holder, "message"))[0];
  }

  before(async function () {
    this.timeout(180_000);
    cluster = await startCluster({ zones, delay: false });
    const { testbed } = cluster;
    holder = fork(new URL("lock-holder.js", import.meta.url), [testbed.natsUrl("west"), name], { execArgv: [] });
    const open = async (_, index) =>
      (await cluster.connect(index % 2 ? "west" : "east", { timeoutMs: 50_000 })).partition(name);
    const [east, west, ...contenders] = await Promise.all(Array.from({ length: 10 }, open));
    await east.create();
    const watches = [east, west, west].map((partition) => partition.watch());
    await Promise.all(watches.map(({ ready }) => ready));
    const reading = Promise.all(watches.slice(0, 2).map(readAll));
    reading.catch(() => undefined);
    const witness = iteratorOf(await east.join("g", { member: "witness", ttlMs: 600_000 }));
    workload = new Workload([east, west], contenders);

    /** Injects a fault into the leader while the lock is in use, and returns its name once another has taken over. */
    async function failLeader(fault) {
      await workload.progress();
      const { leader } = await east.describe();
      await testbed[fault](leader);
      await workload.progress();
      return leader;
    }
    testbed.resume(await failLeader("pause"));
    await failLeader("kill");
    await east.moveTo("west");

    Object.assign(frozen, await tell("lock"));
    holder.kill("SIGSTOP");
    await failLeader("kill");
    frozen.views = (await take(witness, 3)).map(({ members }) => members.join());
    holder.kill("SIGCONT");
    Object.assign(frozen, await tell("write"));

    await workload.stop();
    await east.put("end", "");
    [seen.east, seen.west] = await reading;
    seen.stalled = await readAll(watches[2]);
  });

  after(async () => {
    holder?.kill("SIGKILL");
    await cluster?.stop();
  });

  it("watchers in both zones, and one that has stalled throughout, see exactly the committed changes in order", () => {
    const committed = workload.committed.toSorted(inOrder);
    expect(committed.length).to.be.above(100);
    expect(seen).to.deep.equal({ east: committed, west: committed, stalled: committed });
  });

  it("eight contenders get tokens that only grow, each after the last holder's signal has aborted", () => {
    const written = seen.east.filter(([, key]) => key === "token").map(([, , value]) => Number(value));
    for (const tokens of [written, workload.locks.map(({ token }) => token)]) {
      expect(tokens.length).to.be.at.least(48);
      expect(tokens).to.deep.equal([...new Set(tokens)].sort((a, b) => a - b));
    }
    expect(workload.overlaps).to.deep.equal([]);
  });

  it("the frozen holder is overtaken, and its guarded write is refused", () => {
    expect(workload.locks.at(-1).token).to.be.above(frozen.token);
    expect(frozen).to.deep.include({ ok: false, aborted: [true, true] });
  });

  it("the frozen member is removed from its group, and can send no more", () => {
    expect(frozen).to.deep.include({ views: ["witness", "witness,holder", "witness"], sent: "CONFLICT" });
  });
});
