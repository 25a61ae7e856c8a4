import { setTimeout as sleep } from "node:timers/promises";
import { zonesFile } from "../bench.js";
import { check, eventCount, forEachIndex, latenciesDuring, scaled, timeMs } from "../measure.js";

export const about = "what many erasures cost a cluster that holds many partitions, and a partition beside them";

export async function run(bench, { scale }) {
  const cluster = await bench.cluster({ zones: zonesFile("one"), delay: false });
  const client = await cluster.connect(undefined, { timeoutMs: 120_000 });
  const [partitions, erased] = [scaled(100_000, scale), scaled(2000, scale)];
  const user = (index) => client.partition(`user:${index}`);
  await forEachIndex(partitions, 256, (index) => user(index).put("profile", "x".repeat(200)));
  const neighbour = client.partition("neighbour");
  await neighbour.put("k", "v");

  const rows = [];
  let next = 0;
  const measure = async (what, action) => {
    const passesBefore = await eventCount(cluster, "files_erased");
    let tookMs;
    const latencies = await latenciesDuring(neighbour, async () => (tookMs = await timeMs(action)));
    const passes = (await eventCount(cluster, "files_erased")) - passesBefore;
    rows.push({ "beside the puts": what, s: tookMs / 1000, "passes of each node": passes / 3, ...latencies });
  };
  const eraseMany = (count) =>
    forEachIndex(count, count, async () => {
      const { deleted, pendingNodes } = await user(next++).destroy({ erase: true });
      check(deleted && pendingNodes.length === 0, "every node has erased the partition");
    });
  await measure("nothing", () => sleep(3000));
  await measure("1 erasure", () => eraseMany(1));
  await measure(`${erased} erasures at once`, () => eraseMany(erased));
  bench.table(`Three nodes with ${partitions} partitions`, rows);
}
