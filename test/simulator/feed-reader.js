import { DPaxosError } from "#dist/base/errors.js";
import { randomToken } from "#dist/base/environment.js";
import { attempt, sleep } from "#dist/base/task.js";
import { FeedConsumer } from "#dist/sdk/feeds/consumer.js";
import { findFeed } from "#dist/sdk/feeds/definitions.js";

/** What the consumers of one feed have built: each partition's keys, by the rule that the manual gives. */
export class Mirror {
  /** By name: the revision that is reached, and the keys. */
  partitions = new Map();
  /** Every batch that has come, also the repeated ones. */
  batches = [];

  apply([[, , revision], name, kind, stored]) {
    const changes = stored.map(([at, key, value]) => [at, key, value && Buffer.from(value).toString()]);
    this.batches.push({ name, kind, revision, changes });
    if (!this.partitions.has(name)) this.partitions.set(name, { revision: -1, keys: new Map() });
    const copy = this.partitions.get(name);
    if (revision < copy.revision || (kind === "gap" && revision === copy.revision)) return;
    if (kind === "gap" || kind === "deleted" || kind === "created") copy.keys.clear();
    copy.revision = revision;
    for (const [, key, value] of changes) {
      if (value === null) copy.keys.delete(key);
      else copy.keys.set(key, value);
    }
  }

  keysOf(name) {
    return Object.fromEntries([...(this.partitions.get(name)?.keys ?? [])].sort());
  }

  /** One line for each batch of the partition, such as `changes k=v -old`. */
  linesOf(name) {
    const wordOf = ([, key, value]) => (value === null ? `-${key}` : `${key}=${value}`);
    return this.batches
      .filter((batch) => batch.name === name)
      .map(({ kind, changes }) => [kind, ...changes.map(wordOf)].join(" "));
  }
}

/**
 * Runs the shipped consumer, and acknowledges each batch for which `handle` returns true. `close` leaves in good order, and
 * `die` says nothing to the nodes.
 */
export function startReader(world, client, name, handle, { leaseMs = 30_000, zones } = {}) {
  let consumer;
  const reader = {};
  function* run() {
    let feed;
    while (!feed || feed instanceof DPaxosError) {
      yield* sleep(client.process, feed ? 200 : 1);
      feed = client.isReady ? yield* attempt(findFeed(client.wire, name, 2000)) : new DPaxosError("UNAVAILABLE", "");
    }
    const options = { feed: feed.id, consumer: randomToken(world.random.next, 12), leaseMs, zones };
    for (consumer = new FeedConsumer(client.wire, options); ;) {
      const { batch, acknowledge } = yield* consumer.next();
      if (handle(batch)) acknowledge();
    }
  }
  reader.die = client.launch(run(), (error) => (reader.error = error));
  reader.close = () => {
    reader.die();
    if (consumer) client.launch(consumer.close());
  };
  return reader;
}
