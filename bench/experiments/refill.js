import { randomBytes } from "node:crypto";
import { change } from "../../test/support/spares.js";
import { zonesFile } from "../bench.js";
import { check, forEachIndex, median } from "../measure.js";

export const about = "how long a lost disk's partition takes to have all its replicas again, by its size";

export async function run(bench) {
  const cluster = await bench.cluster({ zones: zonesFile("one"), delay: false });
  const { testbed } = cluster;
  const partition = (await cluster.connect()).partition("large");
  const rows = [];
  let filled = 0;
  for (const keys of [10_000, 20_000, 40_000, 80_000]) {
    await forEachIndex(keys - filled, 128, (index) => partition.put(`k${filled + index}`, randomBytes(1000)));
    filled = keys;
    const times = [];
    for (const node of ["local-1", "local-2", "local-3"]) {
      await testbed.wipe(node);
      await testbed.start(node);
      times.push(await change(testbed, "local", { kind: "replace", node, successor: node }));
      const { ok, copies } = await partition.verify({ timeoutMs: 60_000 });
      check(ok && copies.length === 3, "the partition has three equal copies");
    }
    const megabytes = (await partition.describe()).bytes / 1e6;
    rows.push({
      MB: megabytes,
      "median ms": median(times),
      "slowest ms": Math.max(...times),
      "ms per MB": median(times) / megabytes,
    });
  }
  bench.table("From the start of `member replace` to its end, for each of the three nodes", rows);
}
