import { setTimeout as sleep } from "node:timers/promises";
import { besideBystanders, createBystanders } from "../bystander.js";
import { check, eventCount, forEachIndex, median, scaled } from "../measure.js";

export const about = "2,000 users change zone together: how soon they are local, and what others notice";

const rttMs = 113;
const zones = {
  name: "crowd",
  zones: { california: { nodes: 3 }, tokyo: { nodes: 3 } },
  rttMs: { california: { tokyo: rttMs } },
};
/** Each user writes this often. */
const everyMs = 5000;
const usualMs = 8000;
const giveUpMs = 180_000;

export async function run(bench, { scale, time }) {
  const count = scaled(2000, scale);
  const cluster = await bench.cluster({ zones });
  const [home, away, bystander] = await Promise.all(
    ["california", "tokyo", "california"].map((zone) => cluster.connect(zone)),
  );
  await forEachIndex(count, 64, (index) => home.partition(`user/${index}`).increment("n"));
  const bystanders = await createBystanders(bystander, 6);

  // The users write at the same rate all the time, so the usual latency is that beside their writes.
  const localAfterMs = new Map();
  const failures = [];
  let travelledAtMs;
  let isOver = false;
  const live = async (_, index) => {
    await sleep((index / count) * everyMs);
    for (let writes = 1; !isOver;) {
      const startedAtMs = performance.now();
      const client = travelledAtMs === undefined ? home : away;
      try {
        const { value } = await client.partition(`user/${index}`).increment("n");
        check(failures.length > 0 || value === ++writes, "each write is applied once");
      } catch (error) {
        failures.push(error);
      }
      const tookMs = performance.now() - startedAtMs;
      if (client === away && tookMs < rttMs && !localAfterMs.has(index))
        localAfterMs.set(index, performance.now() - travelledAtMs);
      await sleep(Math.max(0, everyMs - tookMs));
    }
  };
  const users = Promise.all(Array.from({ length: count }, live));
  let figures;
  try {
    await sleep(everyMs);
    figures = await besideBystanders(bystanders, time * usualMs, async () => {
      travelledAtMs = performance.now();
      while (localAfterMs.size < count && performance.now() - travelledAtMs < giveUpMs) await sleep(100);
    });
  } finally {
    isOver = true;
    await users;
  }
  const { seconds, ...latency } = figures;
  bench.table(`${count} users, who each write every ${everyMs / 1000} s, go from California to Tokyo`, [
    {
      local: localAfterMs.size,
      "half after s": median([...localAfterMs.values()]) / 1000,
      "all after s": seconds,
      moves: await eventCount(cluster, "followed_users"),
      "failed calls": failures.length,
    },
  ]);
  bench.table("100 writes a second to other partitions in California", [latency]);
  check(failures.length === 0, `no call fails, but ${failures[0]}`);
  check(localAfterMs.size === count, "every user becomes local");
}
