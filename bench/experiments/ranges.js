import { setTimeout as sleep } from "node:timers/promises";
import { zonesFile } from "../bench.js";
import { check, forEachIndex, latenciesDuring, scaled, timeMs } from "../measure.js";

export const about = "counting, listing and deleting a million keys, and a partition beside them";

export async function run(bench, { scale }) {
  const cluster = await bench.cluster({ zones: zonesFile("one"), delay: false });
  const client = await cluster.connect(undefined, { timeoutMs: 120_000 });
  const [large, neighbour] = [client.partition("large"), client.partition("neighbour")];
  const batches = scaled(1000, scale);
  const keys = 1000 * batches;
  const putOf = (index) => ({ op: "put", key: `item/${String(index).padStart(7, "0")}`, value: "x".repeat(100) });
  await neighbour.put("k", "v");
  await forEachIndex(batches, 2, (batch) =>
    large.txn({ ops: Array.from({ length: 1000 }, (_, index) => putOf(1000 * batch + index)) }),
  );

  const rows = [];
  const measure = async (what, action) => {
    let tookMs;
    const latencies = await latenciesDuring(neighbour, async () => (tookMs = await timeMs(action)));
    rows.push({ "beside the puts": what, s: tookMs / 1000, ...latencies });
  };
  const lengthOf = async (list) => {
    let length = 0;
    while (!(await list.next()).done) length++;
    return length;
  };
  await measure("nothing", () => sleep(2000));
  await measure("count", async () => check((await large.count()) === keys, "the count is exact"));
  await measure("keys", async () => check((await lengthOf(large.keys())) === keys, "every key is listed"));
  await measure("list", async () => check((await lengthOf(large.list())) === keys, "every entry is listed"));
  await measure("deleteRange", async () =>
    check((await large.deleteRange({ prefix: "item/" })).deleted === keys, "every key is deleted"),
  );
  await measure("count, afterwards", async () => check((await large.count()) === 0, "no key is left"));
  bench.table(`A partition of ${keys} keys, on three nodes`, rows);
}
