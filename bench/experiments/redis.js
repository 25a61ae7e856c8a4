import { setTimeout as sleep } from "node:timers/promises";
import { portOf } from "../../test/redis/raw-connection.js";
import { connectResp } from "../../test/redis/resp-client.js";
import { zonesFile } from "../bench.js";
import { check, choose, timeMs } from "../measure.js";
import { measureLosses } from "../redis/losses.js";
import { measureRates } from "../redis/rates.js";

export const about = "the Redis port: what it loses under faults, its rates, and how soon keys follow their client";

async function measureFollowing(bench) {
  const { testbed } = await bench.cluster({ zones: zonesFile("three") });
  const rows = [];
  for (const [from, to] of [
    ["california", "tokyo"],
    ["tokyo", "virginia"],
    ["virginia", "california"],
  ]) {
    const connections = await Promise.all([from, to].map((zone) => connectResp(portOf(testbed.redisUrl(`${zone}-1`)))));
    let writes = 0;
    const write = (connection) =>
      timeMs(async () => check((await connection.call("INCR", `{${from}}n`)) === `:${++writes}`, "no write is lost"));
    for (const endMs = performance.now() + 3000; performance.now() < endMs; await sleep(50))
      await write(connections[0]);
    const rttMs = testbed.config.rttMs.get(from).get(to);
    const localMs = await timeMs(async () => {
      for (let count = 0; (await write(connections[1])) > rttMs / 2; await sleep(50))
        check(++count < 200, "the partition follows");
    });
    rows.push({ from, to, "round trip ms": rttMs, "ms until local": localMs });
    for (const connection of connections) connection.close();
  }
  bench.table("From a client's first INCR in the new zone to its first local one", rows);
}

const cases = [
  { name: "losses", measure: measureLosses },
  { name: "rates", measure: measureRates },
  { name: "follow", measure: measureFollowing },
];

export async function run(bench, options) {
  for (const { measure } of choose(cases, options.cases, "case")) {
    await measure(bench, options);
    await bench.stopAll();
  }
}
