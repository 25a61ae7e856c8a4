/** The stores on three nodes on loopback, behind one interface: the `Records` of `src/bench/ycsb.ts`. */
import { keyOf, recordsIn } from "#dist/bench/records.js";
import { zonesFile } from "./bench.js";
import { startEtcd } from "./etcd/cluster.js";
import { startFloor } from "./floor-store/cluster.js";
import { check, forEachIndex, serverPids } from "./measure.js";
import { startRedis } from "./redis/cluster.js";

export const valueOf = (record) => `${record} `.padEnd(100, "v");
export const anyBelow = (count) => Math.floor(Math.random() * count);

const nameWith = (name, partitions) =>
  partitions === 1 ? name : `${name}, ${partitions.toLocaleString("en")} partitions`;

/** The client talks to the leader, which is etcd's best case. */
export async function startEtcdStore(bench) {
  const etcd = bench.own(await startEtcd());
  const client = await etcd.connect(await etcd.leader());
  return {
    name: "etcd",
    pids: etcd.pids(),
    pidsByRole: { nodes: etcd.pids() },
    put: (record, value) => client.put(keyOf(record), value),
    get: async (record) => (await client.get(keyOf(record)))?.toString(),
    // etcd walks its index to a range's end whatever the limit, so it is given the end.
    scan: (record, limit) => client.scan(keyOf(record), keyOf(record + limit)),
    putAll: (records) => client.putAll(records.map((record) => [keyOf(record), valueOf(record)])),
  };
}

/** The least work that replication over many logs takes in Node. It has only `put` and `get`. */
export async function startFloorStore(bench, partitionCount, options = {}) {
  const { client, pids } = await startFloor(bench, options.nodes?.["local-1"].prefix);
  return {
    name: nameWith("floor", partitionCount),
    pidsByRole: pids,
    put: (record, value) => client.put(record % partitionCount, keyOf(record), value),
    get: async (record) => (await client.get(record % partitionCount, keyOf(record))).toString(),
  };
}

/** It has only `put` and `get`. */
export async function startRedisStore(bench) {
  const { client, pids } = await startRedis(bench);
  return {
    name: "Redis",
    pidsByRole: pids,
    put: (record, value) => client.put(keyOf(record), value),
    get: (record) => client.get(keyOf(record)),
  };
}

/** Options for `startDpaxosStore` and `startFloorStore` that load a module into every node, with environment `variables` as `NAME=value`. */
export function withModule(url, ...variables) {
  const start = { prefix: ["env", `NODE_OPTIONS=--import=${url}`, ...variables] };
  return { nodes: { "local-1": start, "local-2": start, "local-3": start } };
}

/** Only a store of one partition has `putAll`. */
export async function startDpaxosStore(bench, partitionCount, options = {}) {
  const cluster = await bench.cluster({ zones: zonesFile("one"), delay: false, ...options });
  const client = await cluster.connect();
  const partitions = Array.from({ length: partitionCount }, (_, index) => client.partition(`bench/${index}`));
  const putAll = (records) =>
    partitions[0].txn({ ops: records.map((record) => ({ op: "put", key: keyOf(record), value: valueOf(record) })) });
  const { nodes, zones } = cluster.testbed.manifest();
  const pidsOf = (processes) => Object.values(processes).map(({ pid }) => pid);
  return {
    name: nameWith("dpaxos", partitionCount),
    pids: serverPids(cluster.testbed),
    pidsByRole: { nodes: pidsOf(nodes), nats: pidsOf(zones) },
    cluster,
    partitions,
    ...recordsIn(partitions),
    ...(partitionCount === 1 && { putAll }),
  };
}

export function putRecord(store, record) {
  return store.put(record, valueOf(record));
}

export function fill(store, count) {
  return forEachIndex(count, 256, (record) => putRecord(store, record));
}

export function checkRecords(store, count) {
  return forEachIndex(count, 256, async (record) =>
    check((await store.get(record)) === valueOf(record), `${store.name} has record ${record}`),
  );
}
