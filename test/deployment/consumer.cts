/** A CommonJS program of someone who has installed the package. Its argument is a server's URL. */
import { connect, DPaxosError, type Entry } from "dpaxos";
import { startCluster, type Cluster } from "dpaxos/embedded";

async function main(): Promise<void> {
  const cluster: Cluster = await startCluster({ config: { name: "solo", zones: { here: { nodes: 1 } } } });
  await cluster.close();

  const client = await connect({ servers: process.argv[2] });
  const cart = client.partition("user:42");
  const entry: Entry | undefined = await cart.get("name");
  // @ts-expect-error The declarations know that a number is no value.
  const refusal: unknown = await cart.put("name", 7).catch((error: unknown) => error);
  await client.close();
  console.log(JSON.stringify({ name: entry?.text(), refusal: refusal instanceof DPaxosError && refusal.code }));
}

void main();
