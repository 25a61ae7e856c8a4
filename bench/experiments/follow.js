import { setTimeout as sleep } from "node:timers/promises";
import { zonesFile } from "../bench.js";
import { check, eventCount, timeMs } from "../measure.js";

export const about = "how soon a partition follows its only user, and how seldom one that two zones share moves";

export async function run(bench) {
  const cluster = await bench.cluster({ zones: zonesFile("three") });
  const { config } = cluster.testbed;
  const clients = Object.fromEntries(
    await Promise.all(config.zones.map(async ({ name }) => [name, await cluster.connect(name)])),
  );

  const rows = [];
  for (const [from, to] of [
    ["california", "tokyo"],
    ["tokyo", "virginia"],
    ["virginia", "california"],
  ]) {
    for (const pauseMs of [0, 250]) {
      const name = `${from} ${pauseMs}`;
      let writes = 0;
      const write = async (zone) =>
        timeMs(async () =>
          check((await clients[zone].partition(name).increment("n")).value === ++writes, "no write is lost"),
        );
      for (const endMs = performance.now() + 3000; performance.now() < endMs; await sleep(pauseMs)) await write(from);
      const rttMs = config.rttMs.get(from).get(to);
      const localMs = await timeMs(async () => {
        for (let count = 0; (await write(to)) > rttMs / 2; await sleep(pauseMs))
          check(++count < 200, "the partition follows");
      });
      rows.push({ from, to, "ms between writes": pauseMs, "round trip ms": rttMs, "ms until local": localMs });
    }
  }
  bench.table("From the first request in the new zone to the first local write", rows);

  bench.progress("a minute of shared use");
  await sleep(2000);
  const before = await eventCount(cluster, "followed_users");
  const endMs = performance.now() + 60_000;
  const users = (name) => [clients.california, clients.tokyo].map((client) => client.partition(name));
  const repeat = async (action) => {
    while (performance.now() < endMs) await action();
  };
  await Promise.all([
    ...users("paced").map((partition) => repeat(() => Promise.all([partition.increment("n"), sleep(200)]))),
    ...users("flat out").map((partition) => repeat(() => partition.increment("n"))),
    repeat(async () => {
      for (const partition of users("in turn")) await partition.increment("n");
    }),
  ]);
  bench.table("California and Tokyo share three partitions for a minute: at equal rates, flat out, and in turn", [
    { moves: (await eventCount(cluster, "followed_users")) - before },
  ]);
}
