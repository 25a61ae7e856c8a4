/**
 * `node.js INDEX NATS_URL DIR`: one node of the floor store. It leads a fixed third of the partitions and follows the
 * rest. A put is answered once two of the three nodes have synced it. The leader answers a get from its own state, as
 * if it held a lease for ever. There are no elections, retries or recovery.
 */
import { join } from "node:path";
import { connect } from "nats";
import { Journal } from "./journal.js";
import { encode, nodeCount, noValue, receive, subjects } from "./messages.js";
import { State } from "./state.js";

const [self, url, dir] = [Number(process.argv[2]), process.argv[3], process.argv[4]];
const state = new State(join(dir, `state-${self}`));
const journal = new Journal(join(dir, `journal-${self}`), () => state.merge());
const nats = await connect({ servers: url, reconnect: false });

function answer(entries, valueOf) {
  const answers = entries.map((entry) => ({ call: entry.call, partition: 0, slot: 0, key: "", value: valueOf(entry) }));
  nats.publish(subjects.answers, encode(answers));
}

function lead() {
  const uncommitted = [];
  let committed = 0;

  // Each node syncs a leader's batches in order, so they also reach their second sync in order.
  const countSync = (number) => {
    if (number <= committed || ++uncommitted[number - committed - 1].syncs < 2) return;
    const { entries } = uncommitted.shift();
    committed = number;
    for (const entry of entries) state.apply(entry);
    answer(entries, () => noValue);
  };

  receive(nats, subjects.puts(self), function propose({ entries }) {
    for (const entry of entries) entry.slot = state.nextSlot(entry.partition);
    const number = committed + uncommitted.push({ entries, syncs: 0 });
    const bytes = encode(entries, number, committed);
    nats.publish(subjects.batches(self), bytes);
    journal.append(bytes, () => countSync(number));
  });
  receive(nats, subjects.synced(self), ({ number }) => countSync(number));
  receive(nats, subjects.gets(self), ({ entries }) =>
    answer(entries, ({ partition, key }) => state.read(partition, key) ?? noValue),
  );
}

function follow(leader) {
  const unapplied = [];
  receive(nats, subjects.batches(leader), function accept(batch, bytes) {
    journal.append(bytes, () => nats.publish(subjects.synced(leader), encode([], batch.number)));
    unapplied.push(batch);
    while (unapplied[0].number <= batch.committed) for (const entry of unapplied.shift().entries) state.apply(entry);
  });
}

for (let node = 0; node < nodeCount; node++) if (node !== self) follow(node);
lead();
await nats.flush();
process.once("disconnect", () => process.exit());
process.send("ready");
