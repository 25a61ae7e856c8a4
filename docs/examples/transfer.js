// Payments between accounts that each have a partition, while a reader adds up all the balances.
import { startCluster } from "dpaxos/embedded";

/** Moves money once for each `paymentId`. Returns false if the payer has too little. */
function transfer(client, paymentId, payer, payee, amount) {
  return client.transact(async (tx) => {
    const [from, to] = [tx.partition(`account:${payer}`), tx.partition(`account:${payee}`)];
    if (await from.get(`payment/${paymentId}`)) return true;
    if (((await from.getJson("balance")) ?? 0) < amount) return false;
    from.increment("balance", -amount);
    to.increment("balance", amount);
    from.putJson(`payment/${paymentId}`, { payee, amount });
    return true;
  });
}

/** Reads the balances as they were at one instant. */
async function balancesOf(client, users) {
  const ops = users.map((user) => ({ partition: `account:${user}`, op: "get", key: "balance" }));
  const { results } = await client.txn({ ops });
  return results.map(({ entry }) => entry?.json() ?? 0);
}

const cluster = await startCluster();
const [shop, auditor] = [await cluster.connect(), await cluster.connect()];
const users = ["ann", "bob"];
await shop.partition("account:ann").increment("balance", 100);

let isPaying = true;
const payments = Promise.all(["a", "b", "c", "d"].map((id) => transfer(shop, id, "ann", "bob", 30)));
payments.finally(() => (isPaying = false));
const sums = new Set();
while (isPaying) sums.add((await balancesOf(auditor, users)).reduce((sum, balance) => sum + balance));
console.log(`Of four payments of 30 from a balance of 100, ${(await payments).filter(Boolean).length} are made.`);
console.log(`The sums that the auditor saw meanwhile: ${[...sums].join(", ")}`);

for (let copy = 0; copy < 2; copy++) await transfer(shop, "refund", "bob", "ann", 5);
console.log(
  `After a refund of 5 that is sent twice, the balances are ${(await balancesOf(shop, users)).join(" and ")}.`,
);
await cluster.close();
