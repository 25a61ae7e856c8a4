import { zonesFile } from "../bench.js";
import { measuredRttMs } from "../floors.js";
import { check, eventCount, load, meanObservedMs, median, medianMs, timeMs, total } from "../measure.js";

export const about = "one write and one read at a time in each of the paper's seven zones, against the floor";

const rounds = 5;
const writes = 100;
const reads = 500;
const value = "v".repeat(100);

async function measureWrites(cluster, client, partition) {
  const { testbed } = cluster;
  const { leader, electors } = await partition.describe();
  const follower = electors.find((node) => node !== leader);
  let writeMs;
  const syncMs = await meanObservedMs(cluster, follower, "sync", async () => {
    writeMs = await medianMs(writes, (index) => partition.put("k", value + index));
  });
  check((await partition.get("k")).text() === value + (writes - 1), "the last write is there");
  const toLeaderMs = await measuredRttMs(
    ...["client", "node"].map((name) => ({ name, url: testbed.natsUrl(client.zone) })),
  );
  const toFollowerMs = await measuredRttMs(...[leader, follower].map((name) => ({ name, url: testbed.peerUrl(name) })));
  const floorMs = toLeaderMs + toFollowerMs + syncMs;
  return {
    "write ms": writeMs,
    "over 10 ms": writeMs / testbed.config.localRttMs,
    "floor ms": floorMs,
    "over floor": writeMs / floorMs,
  };
}

/** A lease is renewed a few times a second while reads go on. No read waits for that. */
async function measureReads(cluster, partition) {
  const counts = () =>
    Promise.all([
      eventCount(cluster, "quorum_read"),
      total(cluster, "dpaxos_peer_messages_sent_total", { type: "accept" }),
    ]);
  const before = await counts();
  await partition.put("k", value);
  const readMs = await medianMs(reads, () => partition.get("k"));
  const [rounds, proposals] = (await counts()).map((now, index) => now - before[index]);
  return { "read ms": readMs, [`reads of ${reads} that waited`]: rounds, renewals: (proposals - 2) / 2 };
}

export async function run(bench) {
  const cluster = await bench.cluster({ zones: zonesFile("paper") });
  const clients = await Promise.all(cluster.testbed.config.zones.map(({ name }) => cluster.connect(name)));
  const own = (client) => client.partition(`local/${client.zone}`);
  const cold = [];
  for (const client of clients) cold.push(await medianMs(30, () => own(client).put("k", value)));
  bench.table("The first 30 writes of fresh processes", [{ "median write ms": median(cold) }]);

  const local = [];
  for (const client of clients) {
    bench.progress(client.zone);
    // V8 compiles a function only after thousands of calls.
    await load(() => own(client).put("k", value), { ratePerSecond: 1000, durationMs: 8000 });
    // Writes and floor are measured by turns, as the machine's speed drifts. The round with the median ratio counts.
    const runs = [];
    while (runs.length < rounds) runs.push(await measureWrites(cluster, client, own(client)));
    local.push({
      zone: client.zone,
      ...runs.sort((a, b) => a["over floor"] - b["over floor"])[rounds >> 1],
      ...(await measureReads(cluster, own(client))),
    });
  }
  bench.table("The default policy, one zone at a time (medians)", local);
  const runConcurrently = await Promise.all(
    clients.map((client) => medianMs(writes, () => own(client).put("k", value))),
  );
  bench.table("All seven zones at once", [
    { "median write ms": median(runConcurrently), "slowest zone ms": Math.max(...runConcurrently) },
  ]);

  let pairs = 0;
  const everywhereMs = await timeMs(async () => {
    for (const writer of clients) {
      await writer.partition("shared").put("k", writer.zone);
      const seen = await Promise.all(clients.map((reader) => reader.partition("shared").get("k")));
      pairs += seen.filter((entry) => entry.text() === writer.zone).length;
    }
  });
  check(pairs === clients.length ** 2, "each zone reads what each other has just written");
  bench.table("Reading a write from every zone", [{ pairs, seconds: everywhereMs / 1000 }]);
}
