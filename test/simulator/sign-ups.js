import { DPaxosError } from "#dist/base/errors.js";
import { readListings } from "#dist/directory/records.js";
import { isElectorateQuorum, isWriteQuorum } from "#dist/paxos/quorums.js";
import { drawName } from "#dist/sdk/new-partition.js";
import { Stall, Violation } from "./violation.js";

const namesMax = 3;

/**
 * Users who sign up under generated names (rule 19), in any zone and at any moment. They write, read, move and delete their
 * partitions, and so do clients of other zones. In the end the list of all partitions must have exactly those that exist.
 */
class SignUps {
  names = [];
  #world;
  #setting;
  #history;
  #values = 0;
  #stopped = false;

  constructor(world, setting, history) {
    this.#world = world;
    this.#setting = setting;
    this.#history = history;
    const { random } = world;
    for (let count = 0; count < namesMax; count++) {
      const client = random.pick(world.clients);
      client.process.after(random.between(0, 0.8 * setting.chaosMs), () => this.#signUp(client));
    }
  }

  stop() {
    this.#stopped = true;
  }

  /**
   * Call it once a zone's nodes are cut off for good. A partition that needs them, and that no other node knows of, is gone with
   * its zone's directory unless the mirror lists it. Its name may then start again from revision 0.
   */
  forgetLost(lost) {
    const world = this.#world;
    const survives = (node) => !lost.some(({ id }) => id === node);
    // A node that has just restarted first asks its peers about its start, and until then has opened no partition.
    const areServing = () => world.machines.every(({ id, partitions }) => !survives(id) || partitions);
    if (!areServing()) world.until(areServing, "the surviving nodes to serve");
    for (const facts of world.safety.factsById.values()) {
      const { id, name } = facts.descriptor;
      const intent = facts.latestTerm.intent ?? facts.intents[0].intent;
      const isWhole = isWriteQuorum(intent, survives) && isElectorateQuorum(facts.electorate, survives);
      const isKnown = world.machines.some((machine) => survives(machine.id) && machine.adapter.storedInfo(id));
      if (!this.names.includes(name) || (isWhole && isKnown)) continue;
      if (!isKnown) facts.isDeleted = true;
      this.#history.unchecked.add(name);
      this.names = this.names.filter((other) => other !== name);
    }
  }

  check(nemesis, changes) {
    const world = this.#world;
    if (nemesis.faulty.size > 0 || changes.dead || world.isChanging || this.names.length === 0) return;
    const client = world.connect(world.machines[0].zone);
    const listed = new Map();
    const take = (page) => void page.forEach(({ birth }) => listed.set(birth.name, birth.id));
    const failure = client.perform(readListings(client.wire.rpc, "", 20_000, take));
    if (failure) throw new Stall(`the partitions cannot be listed: ${failure.message}`);
    for (const { descriptor, isDeleted, appliedMax } of world.safety.factsById.values()) {
      const { id, name } = descriptor;
      if (this.names.includes(name) && appliedMax > 0 && (listed.get(name) === id) === isDeleted)
        throw new Violation(`#${id} is ${isDeleted ? "deleted and still listed" : "not listed"}`);
    }
    world.count("generated_names_listed");
  }

  #signUp(client) {
    const world = this.#world;
    if (this.#stopped || !client.isReady) return;
    client.launch(drawName(client.wire, "u:", world.random.next, 2000), (name) => {
      if (name instanceof DPaxosError || this.#stopped) return;
      world.count("name_generated");
      this.names.push(name);
      this.#call(client, name, "put");
    });
  }

  #call(client, name, kind) {
    const world = this.#world;
    const { random } = world;
    const txn = (operation) => ({ type: "txn", checks: [], ops: [operation] });
    const next = () =>
      client.process.after(random.between(0, 2 * this.#setting.thinkMs), () => {
        const other = random.pick(world.clients);
        // A tombstone may be lost with its zone, and the name's revisions then start again.
        const kinds = { put: 3, get: 3, move: 1, destroy: this.#setting.members.abandons ? 0 : 0.5 };
        if (!this.#stopped)
          this.#call(other.isReady && random.happens(0.3) ? other : client, name, random.weighted(kinds));
      });
    const options = { timeoutMs: 2000, follow: false };
    if (kind === "move") {
      client.call(name, { type: "order", order: { kind, zone: random.pick(world.machines).zone } }, options, next);
      return;
    }
    const inputs = {
      put: txn({ op: "put", key: "k1", value: `s${++this.#values}` }),
      get: txn({ op: "get", key: "k1" }),
      destroy: { type: "destroy" },
    };
    this.#history.call(client, name, inputs[kind], options, next);
  }
}

/** One seed in ten has sign-ups, and every second of those that abandon a zone. */
export function startSignUps(world, setting, history, seed) {
  const isChosen = seed % 10 === 7 || (setting.members.abandons && seed % 2 === 0);
  return isChosen && !setting.startsOld ? new SignUps(world, setting, history) : undefined;
}
