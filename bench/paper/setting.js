/** The paper's seven zones, and the three protocols that it compares. */
import { zonesFile } from "../bench.js";
import { majorityMs } from "../floors.js";
import { load } from "../measure.js";
import { Workload } from "./workload.js";

export const protocols = { DPaxos: "leader-zone", "Flexible Paxos": "flexible", "Multi-Paxos": "majority" };

export async function startSetting(bench) {
  const cluster = await bench.cluster({ zones: zonesFile("paper") });
  const { config } = cluster.testbed;
  const zones = config.zones.map(({ name }) => name);
  const clients = new Map(await Promise.all(zones.map(async (zone) => [zone, await cluster.connect(zone)])));
  let created = 0;

  /** A new partition that stays in `zone`, with its leader and a handle from each zone. */
  async function create(zone, policy = {}) {
    const name = `paper/${created++}`;
    const from = (other) => clients.get(other).partition(name);
    await from(zone).create({ placement: "manual", ...policy });
    await from(zone).get("k");
    return { partition: from(zone), from, leader: (await from(zone).describe()).leader };
  }

  // V8 compiles a function only after thousands of calls, and there are 21 processes to warm.
  for (const zone of zones) {
    bench.progress(`warming up ${zone}`);
    const { partition } = await create(zone);
    const workload = new Workload(partition);
    await load(() => workload.batch(1), { callers: 8, durationMs: 4000 });
  }
  const commitFloorMs = (election, leader) =>
    election === "majority" ? majorityMs(config, leader) : config.localRttMs;
  return { cluster, config, zones, create, commitFloorMs };
}
