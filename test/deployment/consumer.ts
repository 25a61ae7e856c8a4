/** A program of someone who has installed the package. Its argument is a server's URL. */
import { connect, DPaxosError, type Client, type Entry, type ErrorCode } from "dpaxos";

async function refusal(client: Client): Promise<ErrorCode | undefined> {
  try {
    // @ts-expect-error The declarations know that a number is no value.
    await client.partition("user:42").put("name", 7);
  } catch (error) {
    if (error instanceof DPaxosError) return error.code;
  }
  return undefined;
}

await using client = await connect({ servers: process.argv[2] });
const cart = client.partition("user:42");
const entry: Entry | undefined = await cart.get("name");
const visits: number = (await cart.increment("visits", 2)).value;
await cart.transact(async (tx) => tx.put("copy", (await tx.get("name"))?.value ?? ""));

const keys: string[] = [];
for await (const { key } of cart.list()) keys.push(key);
console.log(JSON.stringify({ name: entry?.text(), visits, keys, refusal: await refusal(client) }));
