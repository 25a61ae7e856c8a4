/** The clients' calls, each as the model's `input` and a `perform` that makes it through the SDK and gives the output. */

const keys = ["k0", "k1", "k2", "k3", "k4"];
const counters = ["n0", "n1"];
const homeMs = 30_000;

const entryOf = (entry) => entry && { value: entry.text(), revision: entry.revision };
const lone = (op) => ({ type: "txn", checks: [], ops: [op] });
const answer = (result, revision) => ({ ok: true, revision, results: [result] });

const calls = {
  get: (key) => ({
    input: lone({ op: "get", key }),
    perform: async (partition) => answer({ op: "get", entry: entryOf(await partition.get(key)) }),
  }),
  put: (key, value) => ({
    input: lone({ op: "put", key, value }),
    perform: async (partition) => answer({ op: "put" }, (await partition.put(key, value)).revision),
  }),
  delete: (key) => ({
    input: lone({ op: "delete", key }),
    async perform(partition) {
      const { deleted, revision } = await partition.delete(key);
      return answer({ op: "delete", deleted }, revision);
    },
  }),
  increment: (key, by) => ({
    input: lone({ op: "increment", key, by }),
    async perform(partition) {
      const { value, revision } = await partition.increment(key, by);
      return answer({ op: "increment", value }, revision);
    },
  }),
  putIfAbsent: (key, value) => ({
    input: lone({ op: "putIfAbsent", key, value }),
    async perform(partition) {
      const { created, entry } = await partition.putIfAbsent(key, value);
      return answer({ op: "putIfAbsent", created, entry: entryOf(entry) });
    },
  }),
  txn: (checks, ops) => ({
    input: { type: "txn", checks, ops },
    async perform(partition) {
      const { results, ...rest } = await partition.txn({ checks, ops });
      return { ...rest, results: results.map((result) => ({ ...result, entry: entryOf(result.entry) })) };
    },
  }),
  list: (range) => ({
    input: { type: "list", ...range },
    async perform(partition) {
      const entries = [];
      for await (const entry of partition.list(range)) entries.push({ key: entry.key, ...entryOf(entry) });
      return { entries };
    },
  }),
  count: (range) => ({
    input: { type: "count", ...range },
    perform: async (partition) => ({ count: await partition.count(range) }),
  }),
  deleteRange: (range) => ({
    input: { type: "deleteRange", ...range },
    perform: (partition) => partition.deleteRange(range),
  }),
  destroy: () => ({
    input: { type: "destroy" },
    perform: async (partition) => ({ deleted: (await partition.destroy()).deleted }),
  }),
};

/** Gives a function that makes one of `calls` on the partition `name` and records it. Its result is the output, if any. */
export function caller(recorder, id, client, name) {
  const partition = client.partition(name);
  return (kind, ...args) => {
    const { input, perform } = calls[kind](...args);
    return recorder.record({ client: id, partition: name, kind, input }, () => perform(partition));
  };
}

/**
 * Makes one call after another until `signal` aborts. A partition's users are mostly in one zone, and that zone
 * changes every half minute, so that a partition that follows them has cause to move.
 */
export async function runWorker({ id, call, zoneIndex, zoneCount, partitionIndex, random, signal }) {
  const start = performance.now();
  for (let serial = 0; !signal.aborted; serial++) {
    await step(call, random, `${id}.${serial}`);
    const home = (partitionIndex + Math.floor((performance.now() - start) / homeMs)) % zoneCount;
    await random.pause(0, home === zoneIndex ? 200 : 600 * zoneCount, signal);
  }
}

/** No value is written twice, so a read names the write that it saw. */
async function step(call, random, value) {
  const [key, other] = random.shuffled(keys);
  const counter = random.pick(counters);
  const lot = random.below(100);
  if (lot < 25) return call("get", lot < 5 ? counter : key);
  if (lot < 45) return call("put", key, value);
  if (lot < 60) return call("increment", counter, 1 + (lot % 3));
  if (lot < 66) return call("delete", key);
  if (lot < 68) return call("deleteRange", { prefix: "k", start: key });
  if (lot < 74) return call("putIfAbsent", key, value);
  if (lot < 76) return call("count", { prefix: "k" });
  if (lot < 80) return call("list", {});
  if (lot < 85) return call("list", { prefix: "k", limit: 1 + (lot % 4), reverse: lot % 2 === 0 });

  const read = await call("get", key);
  if (read === undefined) return undefined;
  const { entry } = read.results[0];
  const checks = [entry && lot < 90 ? { key, value: entry.value } : { key, revision: entry?.revision ?? 0 }];
  if (lot % 5 === 0) checks.push({ key: other, exists: true });
  return call("txn", checks, [
    { op: "put", key, value },
    { op: "get", key: other },
    lot % 2 === 0 ? { op: "delete", key: other } : { op: "increment", key: counter, by: 1 },
  ]);
}
