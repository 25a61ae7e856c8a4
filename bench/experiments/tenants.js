import { fork } from "node:child_process";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { grantRights, limitUser, restoreUsers } from "#dist/admin/users.js";
import { Session } from "#dist/sdk/session.js";
import { startTenantCluster } from "../../test/security/tenant-cluster.js";
import { until } from "../../test/support/cluster.js";
import { check, choose, forEachIndex, median, medianRun, scaled, timeMs } from "../measure.js";

export const about = "one tenant's latency while another floods, and what checking grants costs";

const requestsPerSecond = 500;
const measureMs = 6000;
const floods = [
  { name: "one-partition", call: "put", partitions: 1, callers: 2000, valueBytes: 100 },
  { name: "many-partitions", call: "put", partitions: 1000, callers: 2000, valueBytes: 100 },
  { name: "large-values", call: "put", partitions: 8, callers: 200, valueBytes: 100_000 },
  { name: "lists", call: "list", partitions: 8, callers: 200, valueBytes: 100 },
];

async function setUp(bench) {
  const cluster = bench.own(await startTenantCluster());
  const session = await Session.open(cluster.testbed.connectOptions("local"));
  bench.own({ stop: () => session.close() });
  const operate = (task, ...given) => session.perform(task(session.connection, ...given, 10_000));
  const connectAs = (user) => until(() => cluster.connect("local", cluster.optionsOf(user)));
  return { cluster, operate, connectAs };
}

/** One caller puts every few milliseconds, to each of the partitions in turn. */
async function p99Of(partitions, durationMs) {
  const times = [];
  for (const endAtMs = performance.now() + durationMs; performance.now() < endAtMs; await sleep(2))
    times.push(await timeMs(() => partitions[times.length % partitions.length].put("k", "v", { timeoutMs: 60_000 })));
  return times.sort((a, b) => a - b)[Math.ceil(0.99 * times.length) - 1];
}

async function duringFlood(bench, options, partitions, durationMs) {
  const child = fork(new URL("../tenant-flood.js", import.meta.url));
  const exited = once(child, "exit");
  const { stop } = bench.own({ stop: () => (child.kill(), exited) });
  const ask = async (message) => (child.send(message), (await once(child, "message"))[0]);
  await ask(options);
  await sleep(durationMs / 3);
  const before = await ask({});
  const p99 = await p99Of(partitions, durationMs);
  const after = await ask({});
  await stop();
  await sleep(700);
  return { p99, perSecond: (1000 * (after.served - before.served)) / durationMs };
}

async function runFloods(bench, chosen, scale, durationMs) {
  const { cluster, operate, connectAs } = await setUp(bench);
  await operate(grantRights, "shop", { match: "flood:*", rights: ["read", "write"] });
  await operate(grantRights, "billing", { match: "billing:*", rights: ["read", "write"] });
  const [shop, billing, operator] = await Promise.all([connectAs("shop"), connectAs("billing"), cluster.connect()]);
  // The quiet tenant has a partition at each leader.
  const quiet = [];
  for (const node of cluster.testbed.config.zones[0].nodes) {
    quiet.push(billing.partition(`billing:${node}`));
    await quiet.at(-1).put("k", "v");
    await operator.partition(`billing:${node}`).handoff(node);
  }
  const ops = Array.from({ length: 1000 }, (_, index) => ({
    op: "put",
    key: `listed${index}`,
    value: "v".repeat(100),
  }));
  const lists = chosen.some(({ call }) => call === "list");
  const count = Math.max(...chosen.map(({ partitions }) => scaled(partitions, scale)));
  await forEachIndex(count, 32, (index) =>
    shop.partition(`flood:${index}`).txn({ ops: ops.slice(0, lists && index < 8 ? 1000 : 1) }),
  );
  await p99Of(quiet, durationMs / 2);

  // The lists come first, while their partitions have no large values.
  const inOrder = chosen.toSorted((a, b) => Number(b.call === "list") - Number(a.call === "list"));
  const optionsOf = (flood) => ({
    ...flood,
    partitions: scaled(flood.partitions, scale),
    callers: scaled(flood.callers, scale),
    options: cluster.optionsOf("shop"),
  });
  const rows = [];
  await operate(limitUser, "shop", { requestsPerSecond });
  for (const flood of inOrder) {
    const usual = await p99Of(quiet, durationMs);
    const { p99, perSecond } = await duringFlood(bench, optionsOf(flood), quiet, durationMs);
    rows.push({
      flood: flood.name,
      "usual p99 ms": usual,
      "p99 ms": p99,
      ratio: p99 / usual,
      "flood's calls/s": perSecond,
    });
    bench.progress(`${flood.name}: p99 goes from ${usual.toFixed(1)} ms to ${p99.toFixed(1)} ms`);
  }
  // These come last, as the nodes go on merging what such a flood has written.
  await operate(limitUser, "shop", { requestsPerSecond: null });
  for (const [index, flood] of inOrder.entries()) {
    const { p99, perSecond } = await duringFlood(bench, optionsOf(flood), quiet, durationMs / 2);
    Object.assign(rows[index], {
      "ratio with no limit": p99 / rows[index]["usual p99 ms"],
      "calls/s with no limit": perSecond,
    });
  }
  bench.table(
    `One tenant's puts beside another that is limited to ${requestsPerSecond} requests a second at each node`,
    rows,
  );
}

/** Both users make the same calls, in turns, so that a change in the machine's speed hits both alike. */
async function runCost(bench, durationMs) {
  const { cluster, operate, connectAs } = await setUp(bench);
  const pids = { nodes: Object.values(cluster.testbed.manifest().nodes).map(({ pid }) => pid) };
  const clients = { shop: await connectAs("shop"), billing: await connectAs("billing") };
  const measure = async (user, call) => {
    const partition = clients[user].partition("shop:1");
    const options = { pids, callers: 128, repeats: 1, warmUpMs: durationMs / 10, durationMs: durationMs / 5 };
    return (await medianRun((caller) => partition[call](`k${caller}`, ...(call === "put" ? ["v"] : [])), options)).cpuUs
      .nodes;
  };
  const rounds = async (users) => {
    const costs = users.map(() => ({ put: [], get: [] }));
    for (let round = 0; round < 3; round++)
      for (const call of ["put", "get"])
        for (const [index, user] of users.entries()) costs[index][call].push(await measure(user, call));
    return costs.map(({ put, get }) => ({ "put µs": median(put), "get µs": median(get) }));
  };
  await measure("shop", "put");
  const [none] = await rounds(["shop"]);
  const entryOf = (user, patterns) => {
    const grants = patterns.map((match) => ({ match, rights: ["read", "write"] }));
    return { user, grants, requestsPerSecond: null, partitionBytes: null };
  };
  const others = Array.from({ length: 1000 }, (_, index) => entryOf(`user${index}`, [`user${index}:*`]));
  await operate(restoreUsers, [...others, entryOf("shop", ["a:*", "b:*", "c:*:d", "news", "shop:*"])]);
  const [granted, ungranted] = await rounds(["shop", "billing"]);
  bench.table("The nodes' CPU time for a call", [
    { cluster: "no grants", ...none },
    { cluster: "1,000 users, and the caller has no grant", ...ungranted },
    { cluster: "1,000 users, and the caller has five", ...granted },
  ]);
}

export async function run(bench, { cases, scale, time }) {
  const chosen = choose([...floods, { name: "cost" }], cases, "case");
  check(chosen.length > 0, "a case is chosen");
  const chosenFloods = chosen.filter(({ call }) => call);
  if (chosenFloods.length > 0) await runFloods(bench, chosenFloods, scale, time * measureMs);
  await bench.stopAll();
  if (chosen.length > chosenFloods.length) await runCost(bench, time * measureMs);
}
