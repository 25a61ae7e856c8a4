/** One tenant's flood, in a process of its own. It takes its options in a message, and answers each later one with its counts. */
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { connect } from "#dist/index.js";

const [{ options, partitions, callers, valueBytes, call }] = await once(process, "message");
const client = await connect(options);
const value = randomBytes(valueBytes);
const calls = {
  put: (partition, caller) => partition.put(`k${caller % 100}`, value),
  list: async (partition) => {
    for await (const entry of partition.list()) void entry;
  },
};
const counts = { served: 0, failed: 0 };
process.on("message", () => process.send(counts)).on("disconnect", () => process.exit());

async function flood(caller) {
  for (let turn = caller; ; turn += callers) {
    const partition = client.partition(`flood:${turn % partitions}`);
    await calls[call](partition, caller).then(
      () => counts.served++,
      () => counts.failed++,
    );
  }
}
for (let caller = 0; caller < callers; caller++) void flood(caller);
process.send(counts);
