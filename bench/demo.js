/** `npm run demo`: a one-minute demonstration on a real cluster. Every latency in it is measured as it is shown. */
import { setTimeout as sleep } from "node:timers/promises";
import { startCluster } from "../test/support/cluster.js";
import { zonesFile } from "./bench.js";
import { check, timeMs } from "./measure.js";

const paceMs = 400;
const say = (line) => console.log(`\n${process.stdout.isTTY ? `\x1b[1m${line}\x1b[0m` : line}`);

say("Starting three zones of three nodes. California and Tokyo are 113 ms apart.");
const cluster = await startCluster({ zones: zonesFile("three") });
process.once("SIGINT", () => void cluster.stop().finally(() => process.exit(130)));
const { testbed } = cluster;
let written = 0;

async function write(cart, count) {
  for (let turn = 0; turn < count; turn++) {
    const tookMs = await timeMs(() => cart.increment("items"));
    const bar = "█".repeat(Math.min(56, Math.ceil(tookMs / 4)));
    console.log(`  write ${String(++written).padStart(2)} ${tookMs.toFixed(1).padStart(7)} ms  ${bar}`);
    await sleep(paceMs);
  }
}

async function show(cart) {
  const { leader, leaderZones, intents, lastMove } = await cart.describe();
  console.log(`  leader ${leader}; replicas ${intents.at(-1).nodes.join(", ")}; Leader Zone ${leaderZones.join(", ")}`);
  if (lastMove) console.log(`  it came from ${lastMove.from}: ${lastMove.reason}`);
  await sleep(2000);
  return leader;
}

try {
  const [atHome, abroad] = await Promise.all(
    ["california", "tokyo"].map(async (zone) => (await cluster.connect(zone)).partition("user:aiko")),
  );
  say("Aiko is in California. Her first write creates her partition there, and the next ones never leave the zone.");
  await write(atHome, 12);
  await show(atHome);

  say("She flies to Tokyo. Her writes cross the Pacific, until her partition follows. No one tells it to.");
  await write(abroad, 16);
  const leader = await show(abroad);

  say(`Her leader, ${leader}, is killed with SIGKILL. One write waits for the election, and none fails.`);
  await testbed.kill(leader);
  await write(abroad, 12);
  await show(abroad);

  say("Tokyo is cut off from the rest of the world. She keeps writing.");
  await testbed.isolate("tokyo");
  await write(abroad, 16);

  say("The link comes back, and California reads her cart.");
  await testbed.heal();
  const items = Number((await atHome.get("items")).text());
  console.log(`  it holds ${items} items, after ${written} writes`);
  check(items === written, "every write took effect once");
} finally {
  await cluster.stop();
}
