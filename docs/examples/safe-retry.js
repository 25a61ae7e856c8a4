// A deposit of 10 ends in OUTCOME_UNKNOWN and is sent again: first with no guard, then with a receipt.
import { randomUUID } from "node:crypto";
import { startCluster } from "dpaxos/embedded";
import { applyOnce } from "./apply-once.js";

const cluster = await startCluster({
  config: {
    name: "bank",
    zones: { tokyo: { nodes: 3 }, virginia: { nodes: 3 } },
    rttMs: { tokyo: { virginia: 400 } },
  },
  delay: true,
});
const inTokyo = await cluster.connect({ zone: "tokyo" });
const inVirginia = await cluster.connect({ zone: "virginia", follow: false });

/** Opens an account in Tokyo, and makes one deposit from Virginia. */
async function show(name, deposit) {
  await inTokyo.partition(name).put("balance", "0");
  const account = inVirginia.partition(name);
  await account.get("balance");

  // The first deadline is shorter than the round trip, so the write arrives but its answer comes too late.
  for (const timeoutMs of [150, 10_000]) {
    try {
      await deposit(account, { timeoutMs });
      break;
    } catch (error) {
      if (error.code !== "OUTCOME_UNKNOWN") throw error;
      console.log(`${name}: ${error.code}, so the deposit is sent again.`);
    }
  }
  console.log(`${name}: the balance is ${(await account.get("balance")).text()}.`);
}

// Wrong: the second call is a new write.
await show("unguarded", (account, options) => account.increment("balance", 10, options));

// The id is made once, outside the retries.
const requestId = randomUUID();
const ops = [{ op: "increment", key: "balance", by: 10 }];
await show("guarded", (account, options) => applyOnce(account, requestId, ops, options));

await cluster.close();
