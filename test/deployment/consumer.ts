/** A program of someone who has installed the package. Its argument is a server's URL. */
import { connect, DPaxosError, type Client, type Entry, type ErrorCode } from "dpaxos";
import { startCluster, type Cluster } from "dpaxos/embedded";

async function refusal(client: Client): Promise<ErrorCode | undefined> {
  try {
    // @ts-expect-error The declarations know that a number is no value.
    await client.partition("user:42").put("name", 7);
  } catch (error) {
    if (error instanceof DPaxosError) return error.code;
  }
  return undefined;
}

async function firstChange(cluster: Cluster): Promise<string | undefined> {
  const jobs = (await cluster.connect()).partition("jobs");
  await using lock = await jobs.lock("report");
  await jobs.transact((tx) => tx.put("state", "done", { ttlMs: 60_000 }), { checks: [lock.check] });
  for await (const change of jobs.watch({ afterRevision: 0 })) if (change.type === "put") return change.entry.text();
  return undefined;
}

await using cluster = await startCluster({ config: { name: "solo", zones: { here: { nodes: 1 } } } });
const embedded = await firstChange(cluster);

await using client = await connect({ servers: process.argv[2] });
const cart = client.partition("user:42");
const entry: Entry | undefined = await cart.get("name");
const visits: number = (await cart.increment("visits", 2)).value;
await cart.transact(async (tx) => tx.put("copy", (await tx.get("name"))?.value ?? ""));

const keys: string[] = [];
for await (const { key } of cart.list()) keys.push(key);
console.log(JSON.stringify({ name: entry?.text(), visits, keys, embedded, refusal: await refusal(client) }));
