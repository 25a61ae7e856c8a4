// A job with one runner at a time. Three workers share six steps, and a node dies on the way. No step is done twice.
import { startCluster } from "dpaxos/embedded";

const cluster = await startCluster();
const steps = 6;

async function work(name) {
  const client = await cluster.connect();
  const job = client.partition("job/report");
  for (let done = 0; done < steps;) {
    const lock = await job.lock("runner", { timeoutMs: 60_000 });
    try {
      done = Number((await job.get("done", { signal: lock.signal }))?.text() ?? 0);
      if (done === steps) break;
      // The check refuses this write if the worker has stood still for so long that another has the lock.
      const { ok } = await job.txn({ checks: [lock.check], ops: [{ op: "put", key: "done", value: `${done + 1}` }] });
      if (!ok) continue;
      console.log(`${name} did step ${++done} with token ${lock.token}`);
      if (done === 3) {
        const { leader } = await job.describe();
        console.log(`The leader, ${leader}, dies.`);
        await cluster.stopNode(leader);
      }
    } finally {
      await lock.release();
    }
  }
}

await Promise.all(["ann", "bob", "eve"].map(work));
console.log("The job is done.");
await cluster.close();
