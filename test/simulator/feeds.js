import { DPaxosError } from "#dist/base/errors.js";
import { attempt, sleep } from "#dist/base/task.js";
import { createFeed } from "#dist/sdk/feeds/definitions.js";
import { Mirror, startReader } from "./feed-reader.js";
import { Stall, Violation } from "./violation.js";

/** It covers the time for which the last batches of a deleted partition wait for a node that is down. */
const catchUpMsMax = 60_000;
const ownName = "fed";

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
  #interrupts;
  #isCreated = false;
  /** The puts to `ownName` that began after the feed was created, and were acknowledged. */
  #puts = [];
  #settings;

  constructor(world, { zones, chaosMs }) {
    const { random } = world;
    this.#world = world;
    this.#zones = Object.keys(zones);
    const client = world.addClient(random.pick(this.#zones));
    this.#settings = { name: "all", prefix: "", from: "state", backlogBytes: random.pick([500, 20_000, 2 ** 26]) };
    this.#interrupts = [
      client.launch(this.#create(client, random.pick([0, 0, random.between(0, chaosMs)]))),
      client.launch(this.#runReaders(client)),
    ];
    this.#write(random.pick(world.clients), 0);
  }

  /** The consumers leave, so the rest of the backlog is on disk alone once the partitions are unloaded. */
  stop() {
    this.#isStopped = true;
    for (const interrupt of this.#interrupts) interrupt();
    for (const reader of this.#readers) reader.close();
  }

  /** A last consumer must get all that is left, without any call to a partition. */
  check(names, nemesis, history) {
    const world = this.#world;
    for (const machine of [...nemesis.faulty]) nemesis.heal(machine);
    const client = world.connect(world.random.pick(world.machines.filter(({ isRunning }) => isRunning)).zone);
    const created = client.perform(createFeed(client.wire, this.#settings, catchUpMsMax));
    if (created instanceof DPaxosError) throw new Stall(`a feed cannot be created: ${created.message}`);
    this.#startReader(client);
    const latest = (name) => Math.max(0, ...(history.puts.get(name) ?? []).map(([revision]) => revision));
    // A deletion may have come before the feed.
    const isLive = (name) =>
      [...world.safety.factsById.values()].some(
        ({ descriptor, isDeleted }) => descriptor.name === name && !isDeleted && descriptor.revision < latest(name),
      );
    const isBehind = (name) => isLive(name) && (this.#mirror.partitions.get(name)?.revision ?? 0) < latest(name);
    if (!world.scheduler.runUntil(() => !names.some(isBehind), catchUpMsMax))
      throw new Stall(`a feed does not deliver the last put of ${names.find(isBehind)}`);
    for (const name of names) {
      this.#untilEqual(client, name);
      this.#checkPuts(name, history.puts.get(name) ?? []);
    }
    this.#untilEqual(client, ownName);
    if (!world.scheduler.runUntil(() => !this.#missingPut, catchUpMsMax))
      throw new Violation(`a feed has missed ${this.#missingPut.join(" ")} of ${ownName}`);
    world.count("feed_rebuilt");
  }

  /** A put that the feed has neither delivered nor reported in a gap, also of a partition that is deleted. */
  get #missingPut() {
    const batches = this.#mirror.batches.filter(({ name }) => name === ownName);
    const seen = new Set(batches.flatMap(({ changes }) => changes.map(String)));
    const lastGap = Math.max(0, ...batches.filter(({ kind }) => kind === "gap").map(({ revision }) => revision));
    return this.#puts.find((put) => put[0] > lastGap && !seen.has(String(put)));
  }

  /** Keys may still expire, and a late call may still take effect. */
  #untilEqual(client, name) {
    const world = this.#world;
    const textOf = (keys) => JSON.stringify(keys.map(String).sort());
    for (const endMs = world.scheduler.nowMs + catchUpMsMax; ; world.run(500)) {
      const { entries, message } = client.wait(name, { type: "list" }, { follow: false });
      const truth = message ?? textOf(entries.map(({ key, value }) => [key, value]));
      const copy = textOf(Object.entries(this.#mirror.keysOf(name)));
      if (copy === truth) return;
      if (world.scheduler.nowMs > endMs) throw new Violation(`a feed's consumer has ${copy} of ${name}, not ${truth}`);
    }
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

  *#create(client, delayMs) {
    yield* sleep(client.process, delayMs);
    while (!client.isReady || (yield* attempt(createFeed(client.wire, this.#settings, 2000))) instanceof DPaxosError)
      yield* sleep(client.process, 300);
    this.#isCreated = true;
  }

  /** Writes and deletes a partition of its own. */
  #write(client, turn) {
    if (this.#isStopped) return;
    const { random } = this.#world;
    const next = () => client.process.after(random.between(20, 300), () => this.#write(client, turn + 1));
    const [put, isCovered] = [{ op: "put", key: `k${turn % 3}`, value: `${turn}` }, this.#isCreated];
    const input = random.happens(0.15) ? { type: "destroy" } : { type: "txn", checks: [], ops: [put] };
    if (!client.isReady) return void next();
    client.call(ownName, input, { timeoutMs: 2000 }, ({ ok, revision }) => {
      if (ok && isCovered) this.#puts.push([revision, put.key, put.value]);
      next();
    });
  }

  *#runReaders(client) {
    const { random } = this.#world;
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
