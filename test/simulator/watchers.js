import { byRevision, ChangeReader } from "#dist/sdk/change-reader.js";
import { list } from "#dist/rpc/call-tasks.js";
import { DPaxosError } from "#dist/base/errors.js";
import { attempt, sleep } from "#dist/base/task.js";
import { stateOf } from "./safety.js";
import { Violation } from "./violation.js";

const everything = { start: "", end: "\xff", limit: 1000, reverse: false };
const oneKey = { ...everything, start: "k1", end: "k1\0" };

/** Starts `count` watchers, each with a client of its own. Some clients also watch one key, of any partition. */
export function startWatchers(world, { watchers: count, zones, names }) {
  const { random } = world;
  return Array.from({ length: count }).flatMap(() => {
    const client = world.addClient(random.pick(Object.keys(zones)));
    const ranges = random.happens(0.5) ? [everything, oneKey] : [everything];
    return ranges.map((range) => new Watcher(world, client, random.pick(names), range));
  });
}

/**
 * Lists a range of keys and watches from there, over and over. It must see every put in the range, and a copy of all keys
 * must be the partition's at every revision.
 */
class Watcher {
  /** For each watch: the revisions that it has covered, and the puts that it saw. */
  #watches = [];
  #world;
  #client;
  #range;

  constructor(world, client, name, range) {
    this.#range = range;
    this.#world = world;
    this.#client = client;
    this.name = name;
    this.stop = client.launch(this.#run());
  }

  /** The revision up to which it has seen everything. */
  get revision() {
    return this.#watches.at(-1)?.reader.revision ?? -1;
  }

  check(history) {
    for (const { from, reader, seen } of this.#watches) {
      for (const put of history.puts.get(this.name) ?? []) {
        const isInRange = put[1] >= this.#range.start && put[1] < this.#range.end;
        if (isInRange && put[0] > from && put[0] <= reader.revision && !seen.has(put.join()))
          throw new Violation(`a watcher of ${this.name} has missed ${put.join(" ")}`);
      }
    }
  }

  *#run() {
    const { process, wire } = this.#client;
    for (;;) {
      yield* sleep(process, this.#world.random.between(0, 300));
      const page = this.#client.isReady ? yield* attempt(list(wire.rpc, this.name, this.#range, 2000)) : undefined;
      if (page === undefined || page instanceof DPaxosError) continue;
      const error = yield* attempt(this.#follow(page));
      if (error.code !== "COMPACTED") throw new Violation(`a watch has ended with ${error.code}`);
      if (error.message.includes("is not one of this partition"))
        throw new Violation(`a watcher of ${this.name} is wrongly told that it is ahead: ${error.message}`);
      this.#world.count("watch_compacted");
    }
  }

  *#follow(page) {
    const world = this.#world;
    const copy = new Map(page.entries.map(({ key, value }) => [key, value]));
    const reader = new ChangeReader(this.#client.wire.rpc, this.name, this.#range, page.revision);
    const seen = new Set();
    this.#watches.push({ from: page.revision, reader, seen });
    for (let last = page.revision; ;) {
      for (const changes of byRevision(yield* reader.next())) {
        const [[revision]] = changes;
        if (revision <= last) throw new Violation(`a watcher gets revision ${revision} after ${last}`);
        last = revision;
        for (const [, key, value] of changes) {
          if (value) copy.set(key, value);
          else if (!copy.delete(key)) throw new Violation(`a watcher sees ${key} deleted, which was not there`);
          seen.add([revision, key, value && Buffer.from(value).toString()].join());
        }
        const truth = world.safety.contents.get(`${this.name} ${revision}`);
        const state = stateOf([...copy.keys()].sort().map((key) => ({ key, value: copy.get(key) })));
        if (this.#range === everything && truth !== undefined && truth !== state)
          throw new Violation(`a watcher has "${state}" at revision ${revision}, not "${truth}"`);
        world.count("change_watched");
      }
      if (world.random.happens(0.1)) yield* sleep(this.#client.process, 1500);
    }
  }
}
