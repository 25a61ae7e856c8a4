// Two people sign up with one e-mail address at the same moment. Then the winner changes it.
import { startCluster } from "dpaxos/embedded";

/** Creates the user and claims the address, or does neither. Returns whether this user has the address. */
async function signUp(client, user, address) {
  const { ok } = await client.txn({
    checks: [
      { partition: "emails", key: address, exists: false },
      { partition: `user:${user}`, key: "email", exists: false },
    ],
    ops: [
      { partition: "emails", op: "put", key: address, value: user },
      { partition: `user:${user}`, op: "put", key: "email", value: address },
    ],
  });
  // An earlier attempt of this same sign-up may be why a check fails.
  return ok || (await client.partition("emails", { follow: false }).get(address))?.text() === user;
}

/** Gives the user this address, and frees the former one. Returns false if another user has it. */
function changeAddress(client, user, address) {
  return client.transact(async (tx) => {
    const [index, profile] = [tx.partition("emails"), tx.partition(`user:${user}`)];
    const owner = await index.get(address);
    if (owner) return owner.text() === user;
    const former = await profile.get("email");
    if (former) index.delete(former.text());
    index.put(address, user);
    profile.put("email", address);
    return true;
  });
}

const cluster = await startCluster();
const clients = [await cluster.connect(), await cluster.connect()];
const [client] = clients;
const users = ["ann", "bob"];

const won = await Promise.all(users.map((user, index) => signUp(clients[index], user, "tea@example.com")));
console.log(`tea@example.com goes to: ${users.filter((_, index) => won[index]).join(", ")}`);

const [winner, loser] = won[0] ? users : users.toReversed();
await changeAddress(client, winner, "map@example.com");
await signUp(client, loser, "tea@example.com");
for await (const entry of client.partition("emails").list())
  console.log(`After a change, ${entry.key} belongs to: ${entry.text()}`);
await cluster.close();
