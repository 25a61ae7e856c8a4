import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { zonesFile } from "../bench.js";
import { check, forEachIndex, medianMs, timeMs } from "../measure.js";
import { startWriters } from "../writers.js";

export const about = "moving a 10 MB partition, and a Leader Zone, under writes";

const slowest = (calls) => Math.max(...calls.map(({ tookMs }) => tookMs));

async function moveLeaderZone(bench, cluster, client) {
  const partition = client.partition("leader-zone");
  await partition.create({ placement: "manual" });
  const stop = await startWriters([partition]);
  await sleep(3000);
  const startedAtMs = performance.now();
  const moveMs = await timeMs(() => partition.moveLeaderZone("tokyo"));
  const calls = await stop();
  const during = calls.filter(({ atMs }) => atMs >= startedAtMs);
  const before = calls.filter(({ atMs }) => atMs < startedAtMs && atMs >= startedAtMs - moveMs);
  bench.table("Moving a Leader Zone from California to Tokyo", [
    {
      "move ms": moveMs,
      "calls before": before.length,
      "slowest before": slowest(before),
      "calls during": during.length,
      "slowest during": slowest(during),
    },
  ]);
}

export async function run(bench) {
  const cluster = await bench.cluster({ zones: zonesFile("three") });
  const { testbed } = cluster;
  const [california, tokyo] = await Promise.all([cluster.connect("california"), cluster.connect("tokyo")]);
  await moveLeaderZone(bench, cluster, california);

  const [there, here, native] = [california.partition("large"), tokyo.partition("large"), tokyo.partition("native")];
  await there.create({ placement: "manual" });
  const values = Array.from({ length: 10_000 }, () => randomBytes(1000));
  await forEachIndex(values.length, 128, (index) => there.put(`k${index}`, values[index]));
  await here.get("k0");
  const stop = await startWriters([there, here]);
  await sleep(1000);
  const moveMs = await timeMs(() => here.moveTo("tokyo", { timeoutMs: 60_000 }));
  await sleep(1000);
  const calls = await stop();
  const boundMs = 2 * testbed.config.rttMs.get("california").get("tokyo") + 50;
  const { bytes, intents, leader } = await here.describe();
  bench.table("Moving a partition from California to Tokyo, with a writer in each", [
    {
      MB: bytes / 1e6,
      "move ms": moveMs,
      calls: calls.length,
      "slowest ms": slowest(calls),
      "bound ms": boundMs,
      ratio: slowest(calls) / boundMs,
      intents: intents.length,
    },
  ]);

  const [moved, created] = [[], []];
  for (let round = 0; round < 6; round++) {
    moved[round] = await medianMs(300, () => here.put("k", "v"));
    created[round] = await medianMs(300, () => native.put("k", "v"));
  }
  for (const target of [...testbed.config.zones[0].nodes, leader]) await testbed.kill(target);
  const failoverMs = await timeMs(() => here.put("k", "after"));
  await forEachIndex(values.length, 128, async (index) =>
    check(values[index].equals((await here.get(`k${index}`)).value), "a value has arrived"),
  );
  const [movedMs, createdMs] = [Math.min(...moved), Math.min(...created)];
  bench.table("Afterwards", [
    {
      "write ms": movedMs,
      "created in Tokyo": createdMs,
      ratio: movedMs / createdMs,
      "failover ms, California dead": failoverMs,
    },
  ]);
}
