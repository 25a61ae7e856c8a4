// A cart that follows its user. It commits in Tokyo while she is there, and in Virginia once she has flown there.
import { startCluster } from "dpaxos/embedded";

const cluster = await startCluster({
  config: {
    name: "shop",
    zones: { tokyo: { nodes: 3 }, virginia: { nodes: 3 } },
    rttMs: { tokyo: { virginia: 172 } },
  },
  delay: true,
});

async function add(cart, item) {
  const startedAtMs = performance.now();
  await cart.increment(`item/${item}`);
  const tookMs = Math.round(performance.now() - startedAtMs);
  console.log(`Added ${item} in ${tookMs} ms. The cart is in ${(await cart.describe()).zone}.`);
}

// The first write creates the partition in the writer's zone.
const atHome = (await cluster.connect({ zone: "tokyo" })).partition("cart/aiko");
await atHome.put("owner", "Aiko");
await add(atHome, "tea");

// Her laptop stays at home, and shows the cart as it changes.
const screen = atHome.watch({ prefix: "item/" });
await screen.ready;

// Nothing asks for a move. The cart comes because she keeps using it.
const abroad = (await cluster.connect({ zone: "virginia" })).partition("cart/aiko");
await abroad.get("owner");
await add(abroad, "map");
for (let isHere = false; !isHere;) {
  await abroad.put("last-seen", new Date().toISOString(), { ttlMs: 60_000 });
  const { zone, move } = await abroad.describe();
  isHere = zone === "virginia" && move === null;
}
await add(abroad, "coffee");

for await (const { key, entry } of screen) {
  console.log(`The laptop in Tokyo shows ${key}: ${entry.text()}`);
  if (key === "item/coffee") break;
}
await cluster.close();
