// A reminder for a cart that is left alone. A node dies while the timers run, and each reminder is recorded once.
import { startCluster } from "dpaxos/embedded";

/** Adds an item, and restarts the cart's timer in the same transaction. */
function addItem(client, user, item, delayMs) {
  return client.partition(`user:${user}`).transact((tx) => {
    tx.put(`item/${item}`, "1");
    tx.cancel("cart");
    tx.enqueue("reminders", `Your ${item} is waiting`, { id: "cart", delayMs });
  });
}

/** Puts the reminder into the user's inbox. Returns false if the message has been handled or cancelled meanwhile. */
async function remind(client, message) {
  try {
    await client.partition(message.partition).transact((tx) => {
      tx.ack(message);
      tx.put("inbox/cart", message.text());
      tx.increment("unread");
    });
    return true;
  } catch (error) {
    if (error.code === "CONFLICT") return false;
    throw error;
  }
}

const cluster = await startCluster();
const [shop, worker] = [await cluster.connect(), await cluster.connect()];
await addItem(shop, "ann", "tea", 100);
await addItem(shop, "ann", "map", 500);
await addItem(shop, "bob", "hat", 100);
await shop.partition("user:bob").cancel("cart");

const { leader } = await shop.partition("user:ann").describe();
await cluster.stopNode(leader);
for await (const message of worker.consume("reminders")) {
  console.log(`${message.partition}: ${message.text()}`);
  console.log(`Handled: ${await remind(worker, message)}. Handled again: ${await remind(worker, message)}.`);
  break;
}
for (const user of ["ann", "bob"])
  console.log(`${user} has ${(await shop.partition(`user:${user}`).getJson("unread")) ?? 0} unread.`);
await cluster.close();
