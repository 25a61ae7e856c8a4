import { statSync } from "node:fs";
import { join } from "node:path";
import { until } from "../../test/support/cluster.js";
import { zonesFile } from "../bench.js";
import { check, eventCount, forEachIndex, load, timeMs } from "../measure.js";

export const about = "catching up after 100,000 missed writes, and the data file's size under minutes of overwrites";

const keyCount = 5000;
const value = "v".repeat(100);

export async function run(bench) {
  const cluster = await bench.cluster({ zones: zonesFile("one"), delay: false });
  const { testbed } = cluster;
  const partition = (await cluster.connect()).partition("p");
  await partition.put("k0", value);
  const { leader, electors } = await partition.describe();
  const follower = electors.find((node) => node !== leader);

  await testbed.kill(follower);
  await forEachIndex(100_000, 256, (index) => partition.put(`k${index % keyCount}`, value));
  const { slot } = await partition.describe();
  await testbed.start(follower);
  const hasCaughtUp = async () =>
    (await partition.describe()).copies.find(({ node }) => node === follower).slot >= slot;
  const catchUpMs = await timeMs(() => until(hasCaughtUp));
  check((await partition.verify()).ok, "the copies are equal");
  const snapshots = await eventCount(cluster, "snapshot_installed");
  check(snapshots === 1, "the follower took one snapshot");
  bench.table("A follower that was down", [{ "writes missed": 100_000, snapshots, "ms to catch up": catchUpMs }]);

  const rows = [];
  let writes = 0;
  for (let seconds = 30; seconds <= 180; seconds += 30) {
    await load(() => partition.put(`k${writes++ % keyCount}`, value), { callers: 256, durationMs: 30_000 });
    const sizes = Object.values(testbed.manifest().nodes).map(
      ({ dataDir }) => statSync(join(dataDir, "data.mdb")).size,
    );
    rows.push({ seconds, writes, "largest file MB": Math.max(...sizes) / 1e6 });
    bench.progress(`${seconds} s of overwrites`);
  }
  check((await partition.verify()).ok, "the copies are equal");
  bench.table(
    `Overwriting ${keyCount} keys`,
    rows.map((row) => ({ ...row, "over the first": row["largest file MB"] / rows[0]["largest file MB"] })),
  );
}
