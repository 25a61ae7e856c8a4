// What the first use of a partition's name costs in each zone, compared with later calls.
import { startCluster } from "dpaxos/embedded";

// The directory's leader is in the first zone, California.
const cluster = await startCluster({
  config: {
    name: "demo",
    zones: { california: { nodes: 3 }, virginia: { nodes: 3 }, tokyo: { nodes: 3 } },
    rttMs: { california: { virginia: 62, tokyo: 113 }, virginia: { tokyo: 172 } },
  },
  delay: true,
});

async function timeOf(call) {
  const startedAtMs = performance.now();
  await call();
  return `${Math.round(performance.now() - startedAtMs)} ms`;
}

for (const zone of cluster.zones) {
  const client = await cluster.connect({ zone });
  await client.partition(`warm-up/${zone}`).put("key", "value");

  const partition = client.partition(`user/${zone}`);
  const missing = await timeOf(() => partition.get("key"));
  const first = await timeOf(() => partition.put("key", "value"));
  const second = await timeOf(() => partition.put("key", "value"));
  console.log(`${zone}: read before it exists ${missing}, first write ${first}, second write ${second}`);
}
await cluster.close();
