// A unique index of e-mail addresses: no two users have the same address, whichever calls race, fail or arrive late.
// docs/modelling.md explains it, and unique-email.js runs it.
import { createHash } from "node:crypto";

/** One of 16 partitions that map an address to its latest claim. Their names reveal no address. */
function indexOf(client, address) {
  const shard = createHash("sha256").update(address).digest("hex")[0];
  return client.partition(`emails/${shard}`, { follow: false });
}

/** These calls often act for another user, so they must not move that user's partition. */
function profileOf(client, user) {
  return client.partition(`user:${user}`, { follow: false });
}

async function hasAddress(client, user, address) {
  return (await profileOf(client, user).get("email"))?.text() === address;
}

/** Gives the user this address in place of any earlier one. Returns false if another user has it. */
export async function setEmail(client, user, address) {
  const index = indexOf(client, address);
  const pending = `pending-email/${address}`;
  for (;;) {
    // 1. Complete the address's current claim, whoever made it. The check lets a claim be completed only once.
    const current = await index.get(address);
    if (current) {
      const claim = current.json();
      await profileOf(client, claim.user).txn({
        checks: [{ key: pending, revision: claim.revision }],
        ops: [
          { op: "put", key: "email", value: address },
          { op: "delete", key: pending },
        ],
      });
      if (await hasAddress(client, claim.user, address)) return claim.user === user;
    }

    // 2. The address is free. Record the request in this user's partition.
    const { entry } = await profileOf(client, user).putIfAbsent(pending, "", { ttlMs: 60_000 });

    // 3. Claim the address, unless someone has claimed it since step 1. Either way, step 1 completes the winner's claim.
    await index.txn({
      checks: [{ key: address, revision: current?.revision ?? 0 }],
      ops: [{ op: "put", key: address, value: JSON.stringify({ user, revision: entry.revision }) }],
    });
  }
}

/** Returns the user who has this address, or undefined. */
export async function findUser(client, address) {
  const claim = (await indexOf(client, address).get(address))?.json();
  return claim && (await hasAddress(client, claim.user, address)) ? claim.user : undefined;
}
