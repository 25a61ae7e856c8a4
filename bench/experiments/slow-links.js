import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { zonesFile } from "../bench.js";
import { check, timeMs } from "../measure.js";

export const about = "a move and a transaction of 4 MiB over links of 2, 5 and 20 Mbit/s between zones";

const mebibyte = 1 << 20;
const size = 4 * mebibyte;
const patient = { timeoutMs: 120_000 };
const [home, ...others] = ["california", "virginia", "tokyo"];

const puts = () => [0, 1, 2, 3].map((index) => ({ op: "put", key: `k${index}`, value: randomBytes(mebibyte) }));

/** Calls `action` ten times a second until `stop`, which gives the slowest call's time. A call that fails ends the run. */
function keepCalling(action) {
  let [slowestMs, stopped] = [0, false];
  const running = (async () => {
    while (!stopped) {
      slowestMs = Math.max(slowestMs, await timeMs(action));
      await sleep(100);
    }
  })();
  running.catch(() => undefined);
  return async () => {
    stopped = true;
    await running;
    return slowestMs;
  };
}

async function countElections(cluster) {
  const nodes = cluster.testbed.config.zones.flatMap((zone) => zone.nodes);
  const all = await Promise.all(nodes.map((node) => cluster.metrics(node)));
  return all.reduce((sum, metrics) => sum + metrics.sum("dpaxos_elections_started_total"), 0);
}

/** Times `action` with the links from the home zone throttled, while `small` commits in two zones. */
async function measure(cluster, small, { what, mbit }, action) {
  const { testbed } = cluster;
  const carried = () => Promise.all(others.map((zone) => testbed.bytesCarried(home, zone)));
  for (const zone of others) await testbed.throttle(home, zone, mbit);
  const [before, elections] = [await carried(), await countElections(cluster)];
  const stop = keepCalling(() => small.increment("n"));
  const tookMs = await timeMs(action);
  const slowestMs = await stop();
  // Whatever is sent twice shows only after the call has ended.
  await sleep(2000);
  const bytes = Math.max(...(await carried()).map((after, index) => after - before[index]));
  await testbed.heal();
  const row = {
    what,
    "Mbit/s": mbit,
    "took ms": tookMs,
    "of one copy's time": tookMs / ((size * 8) / (mbit * 1000)),
    "copies to a zone": bytes / size,
    elections: (await countElections(cluster)) - elections,
    "slowest small commit ms": slowestMs,
  };
  check(row["copies to a zone"] <= 1.5, `at most 1.5 copies cross, in ${JSON.stringify(row)}`);
  check(row.elections === 0, `there is no election, in ${JSON.stringify(row)}`);
  return row;
}

export async function run(bench) {
  const cluster = await bench.cluster({ zones: zonesFile("three"), natsServers: 2 });
  const client = await cluster.connect(home);
  const create = async (name, policy) => {
    const partition = client.partition(name);
    await partition.create({ placement: "manual", ...policy });
    await partition.put("n", "0");
    return partition;
  };
  const small = await create("small", { zoneFailures: 1 });
  check((await countElections(cluster)) > 0, "elections are counted");
  const rows = [];
  for (const mbit of [20, 5, 2]) {
    bench.progress(`${mbit} Mbit/s`);
    const moved = await create(`moved at ${mbit}`);
    // After three writes the log no longer begins at the first slot, so the move takes a snapshot with its history.
    for (let round = 0; round < 3; round++) await moved.txn({ ops: puts() });
    rows.push(await measure(cluster, small, { what: "move", mbit }, () => moved.moveTo("tokyo", patient)));
    check((await moved.verify()).ok, "the copies are equal after the move");

    const spread = await create(`spread at ${mbit}`, { zoneFailures: 1 });
    const ops = puts();
    rows.push(await measure(cluster, small, { what: "transaction", mbit }, () => spread.txn({ ops }, patient)));
    check((await spread.verify(patient)).ok, "the copies are equal after the transaction");
  }
  bench.table("4 MiB over slow links between zones", rows);
}
