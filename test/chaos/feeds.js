import { until } from "../support/cluster.js";
import { FeedMirror } from "../support/feed-mirror.js";

const partitionCount = 12;
const leaseMs = 2000;

/**
 * Writes and deletes the partitions of a feed, while consumers in changing zones rebuild them. The check that it
 * returns requires the copy to become equal to the partitions.
 */
export async function runFeed({ clients, recorder, random, signal }) {
  const [first] = clients.values();
  const names = Array.from({ length: partitionCount }, (_, index) => `fed/${index}`);
  const mirror = new FeedMirror();
  const create = () => first.createFeed("chaos", { prefix: "fed/", from: "state", timeoutMs: 30_000 });

  async function consume(feed, acknowledges = () => true) {
    for await (const batch of feed) {
      mirror.apply(batch);
      if (acknowledges()) await batch.ack();
      recorder.count("feed", "ok");
    }
  }

  async function runConsumers(random) {
    const attempt = () => recorder.attempt({ partition: "fed/", kind: "createFeed", codes: ["CONFLICT"] }, create);
    while (!signal.aborted && (await attempt()).result === undefined) await random.pause(100, 500, signal);
    while (!signal.aborted) {
      const feed = random.pick([...clients.values()]).feed("chaos", { leaseMs, timeoutMs: 60_000 });
      const running = consume(feed, () => random.below(50) > 0);
      await Promise.race([running, random.pause(1000, 15_000, signal)]);
      await feed.close();
      await running;
    }
  }

  async function runWriter(random) {
    for (let turn = 0; await random.pause(0, 100, signal), !signal.aborted; turn++) {
      const partition = random.pick([...clients.values()]).partition(random.pick(names));
      const attempt = (kind, call) => recorder.attempt({ partition: partition.name, kind, codes: ["CONFLICT"] }, call);
      const [key, draw] = [`k${random.below(8)}`, random.below(100)];
      if (draw < 3) await attempt("destroy", () => partition.destroy());
      else if (draw < 20) await attempt("delete", () => partition.delete(key));
      else await attempt("put", () => partition.put(key, `${turn}`, draw < 30 ? { ttlMs: 500 } : {}));
    }
  }

  await Promise.all([runWriter, runWriter, runConsumers, runConsumers].map((actor) => actor(random.fork())));
  return async function check() {
    await create();
    const feed = first.feed("chaos", { leaseMs, timeoutMs: 60_000 });
    const running = consume(feed).catch((error) => recorder.fail(`the feed's consumer: ${error.message}`));
    for (const name of names) {
      const isEqual = () => mirror.equals(first.partition(name), { timeoutMs: 30_000 });
      await until(isEqual, { what: `the feed to rebuild ${name}`, timeoutMs: 60_000 }).catch((error) =>
        recorder.fail(error.message),
      );
    }
    await feed.close();
    await running;
  };
}
