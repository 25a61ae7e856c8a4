// Two users ask for one e-mail address at the same moment: first with no guard, then through a unique index.
import { startCluster } from "dpaxos/embedded";
import { findUser, setEmail } from "./email-index.js";

const cluster = await startCluster();
const client = await cluster.connect();

/** Wrong: another caller can pass the same test between this read and these writes. */
async function setEmailUnguarded(client, user, address) {
  const index = client.partition("unguarded-emails");
  if (await index.get(address)) return false;
  await index.put(address, user);
  await client.partition(`user:${user}`).put("email", address);
  return true;
}

/** Returns the users who were told that they have the address. */
async function race(set, users, address) {
  const results = await Promise.all(users.map((user) => set(client, user, address)));
  return users.filter((_, index) => results[index]);
}

await client.partition("unguarded-emails").create();
const both = await race(setEmailUnguarded, ["eve", "joe"], "tea@example.com");
console.log(`With no guard, tea@example.com goes to: ${both.join(", ")}`);

const winners = await race(setEmail, ["ann", "bob"], "map@example.com");
console.log(`With the index, map@example.com goes to: ${winners.join(", ")}`);

// A user who takes a new address frees the old one.
const [winner] = winners;
await setEmail(client, winner, "new@example.com");
await setEmail(client, winner === "ann" ? "bob" : "ann", "map@example.com");
for (const address of ["new@example.com", "map@example.com"]) {
  console.log(`After a change, ${address} belongs to: ${await findUser(client, address)}`);
}
await cluster.close();
