import { DPaxosError } from "#dist/base/errors.js";
import { attempt, sleep } from "#dist/base/task.js";
import { createFeed } from "#dist/sdk/feeds/definitions.js";
import { Mirror, startReader } from "./feed-reader.js";
import { Stall, Violation } from "./violation.js";

/** It covers the time for which the last batches of a deleted partition wait for a node that is down. */
const catchUpMsMax = 60_000;

/**
 * Creates a feed of all partitions during the faults. Two consumers, which keep dying, leaving and skipping batches, rebuild
 * the partitions from it. At the end their copy must equal each partition, and no put may be missing without a gap.
 */
class FeedUsers {
  #world;
  #zones;
  #mirror = new Mirror();
  #readers = [];
  #isStopped = false;
  #interruptCreation;
  #isCreated = false;

  constructor(world, { zones, chaosMs }) {
    const { random } = world;
    this.#world = world;
    this.#zones = Object.keys(zones);
    const client = world.addClient(random.pick(this.#zones));
    const settings = { name: "all", prefix: "", from: "state", backlogBytes: random.pick([500, 20_000, 2 ** 26]) };
    this.#interruptCreation = client.launch(this.#create(client, settings, random.between(0, chaosMs / 2)));
  }

  stop() {
    this.#isStopped = true;
  }

  /** `until` runs the world, and heals what is needed. */
  finish(client, names, until, history) {
    this.#interruptCreation();
    for (const reader of this.#readers) reader.close();
    if (!this.#isCreated) return;
    const reader = this.#startReader(client);
    for (const name of names) {
      let problem = "it has not been listed";
      let isListing = false;
      const compare = ({ code, entries, revision }) => {
        isListing = false;
        if (code !== undefined) return;
        const [truth, copy] = [
          entries.map(({ key, value }) => [key, value]),
          Object.entries(this.#mirror.keysOf(name)),
        ];
        const textOf = (keys) => JSON.stringify(keys.map(String).sort());
        problem =
          textOf(truth) === textOf(copy) ? undefined : `it has ${textOf(copy)}, not ${textOf(truth)} of ${revision}`;
      };
      const isEqual = () => {
        if (problem !== undefined && !isListing) {
          isListing = true;
          client.call(name, { type: "list" }, { timeoutMs: 5000, follow: false }, compare);
        }
        return problem === undefined;
      };
      try {
        until(isEqual, catchUpMsMax, `a feed's consumer does not rebuild ${name}`);
      } catch (error) {
        throw error instanceof Stall ? new Stall(`${error.message}: ${problem}`) : error;
      }
      this.#checkPuts(name, history.puts.get(name) ?? []);
    }
    reader.close();
    this.#world.count("feed_rebuilt");
  }

  /** Every put between the revisions that a partition's batches cover must be in them, unless a later copy stands for it. */
  #checkPuts(name, puts) {
    const batches = this.#mirror.batches.filter((batch) => batch.name === name);
    const copies = batches.filter(({ kind }) => kind === "copy" || kind === "gap");
    const first = batches.find(({ changes }) => changes.length > 0)?.changes[0][0] ?? Infinity;
    const from = Math.max(first, ...copies.map(({ revision }) => revision));
    const seen = new Set(batches.flatMap(({ changes }) => changes.map(String)));
    const reached = this.#mirror.partitions.get(name)?.revision ?? 0;
    for (const put of puts)
      if (put[0] > from && put[0] <= reached && !seen.has(String(put)))
        throw new Violation(`a feed has missed ${put.join(" ")} of ${name}`);
  }

  *#create(client, settings, delayMs) {
    const { random } = this.#world;
    yield* sleep(client.process, delayMs);
    while (!client.isReady || (yield* attempt(createFeed(client.wire, settings, 2000))) instanceof DPaxosError)
      yield* sleep(client.process, 300);
    this.#isCreated = true;
    const clients = [client, random.pick(this.#world.clients)];
    while (!this.#isStopped) {
      for (const reader of this.#readers) (random.happens(0.5) ? reader.die : reader.close)();
      this.#readers = clients.filter(() => random.happens(0.8)).map((each) => this.#startReader(each));
      yield* sleep(client.process, random.between(500, 4000));
    }
  }

  #startReader(client) {
    const world = this.#world;
    const handle = (batch) => {
      if (!this.#isStopped && world.random.happens(0.05)) return false;
      this.#mirror.apply(batch);
      world.count(`feed_batch_${batch[2]}`);
      return this.#isStopped || world.random.happens(0.95);
    };
    return startReader(world, client, "all", handle, { leaseMs: 1000 });
  }
}

/** A feed runs in a sixth of the seeds, unless a zone is abandoned, which loses partitions without a word to their feeds. */
export function startFeeds(world, setting, seed) {
  return seed % 6 === 3 && !setting.startsOld && !setting.members.abandons ? new FeedUsers(world, setting) : undefined;
}
