/** The moments after which a fault is most likely to matter. */
const ambushes = new Set([
  ...["election_started", "election_won", "floor_raised", "handoff", "hop", "electorate_moved"],
  ...["snapshot_installed", "copy_dropped", "partition_born", "partition_buried"],
  ...["electorate_sealed", "partition_conformed", "members_settled"],
]);

/** A sieve picks on some kinds of message, which reaches orders of events that faults of whole links seldom give. */
const sievable = [
  ...["accept", "accept", "accepted", "accepted", "prepare", "promise", "reject", "opinion", "hint", "polled"],
  ...[
    "declare",
    "raiseFloor",
    "acceptSuccessor",
    "prepareSuccessor",
    "freeze",
    "install",
    "teach",
    "slots",
    "rows",
    "drop",
    "bury",
  ],
  ...["claim", "relinquish", "relinquish"],
];

/** Starts faults at random, and ends each after a while. Those that are open when it rests stay until `heal`. */
export class Nemesis {
  /** The node whose rows are damaged, in a seed that does so. */
  victim = undefined;
  #world;
  #setting;
  #chance;
  #open = new Set();
  #resting = false;
  /** The nodes that are to die in the middle of what they send next, with the messages that they still get out. */
  #fuses = new Map();
  #sieves = new Set();

  constructor(world, setting) {
    this.#world = world;
    this.#setting = setting;
    this.#chance = world.chance;
    world.network.weather = setting.weather;
    world.network.onPublish = ({ machine }) => this.#burnFuse(machine);
    world.onEvent = (event, machine) => this.#maybeAmbush(event, machine);
    world.onMessage = (sent) => this.#sift(sent);
    if (setting.damages) this.victim = this.#chance.pick(world.machines);
    this.#later();
  }

  /** The nodes that some open fault is about. */
  get afflicted() {
    return new Set([...this.#open].flatMap(({ machines }) => machines));
  }

  rest() {
    this.#resting = true;
    this.#fuses.clear();
    this.#sieves.clear();
    // Nodes do not relay, so progress needs a client to reach the leader itself.
    const { network, clients, machines } = this.#world;
    for (const { name } of clients) {
      network.cuts.delete(name);
      for (const machine of machines) network.cuts.get(machine.name)?.delete(name);
    }
    this.#world.network.weather = { loss: 0, duplication: 0, lateness: 0, lateMsMax: 0 };
  }

  /** Ends the faults that are about `machine`. */
  heal(machine) {
    for (const fault of this.#open) if (fault.machines.includes(machine)) this.#end(fault);
  }

  #later() {
    this.#world.scheduler.after(this.#chance.between(0, 2 * this.#setting.faultEveryMs), () => {
      if (this.#resting) return;
      // Leaders are where faults hurt.
      const leaders = this.#world.machines.filter(({ adapter }) => adapter.isLeading);
      const machine = this.#chance.pick(
        leaders.length > 0 && this.#chance.happens(0.5) ? leaders : this.#world.machines,
      );
      this.#strike(this.#chance.weighted(this.#setting.faults), machine);
      if (this.victim && this.#chance.happens(0.5)) this.#damage(this.victim);
      this.#later();
    });
  }

  #maybeAmbush(event, machine) {
    if (this.#resting || !machine) return;
    const probability = ambushes.has(event)
      ? this.#setting.ambush
      : event === "slot_chosen"
        ? this.#setting.ambush / 8
        : 0;
    if (!this.#chance.happens(probability)) return;
    const kind = this.#chance.weighted(this.#setting.faults);
    if (kind === "sieve") return this.#addSieve(machine);
    const delayMs = this.#chance.pick([0, 0.02, 2, 20, 100]) * this.#chance.between(0.5, 2);
    this.#world.scheduler.after(delayMs, () => this.#resting || this.#strike(kind, machine));
  }

  #strike(kind, machine) {
    const world = this.#world;
    const chance = this.#chance;
    const neighbours = world.machines.filter(({ zone }) => zone === machine.zone);
    const others = world.machines.filter((other) => other !== machine).map(({ name }) => name);
    switch (kind) {
      case "crash":
        if (chance.happens(0.5)) this.#crash([machine]);
        else this.#fuses.set(machine, chance.integer(0, 4));
        return;
      case "blackout":
        return this.#crash(chance.happens(0.5) ? neighbours : world.machines);
      case "stop":
        if (!machine.isRunning || machine.process.isStopping || !machine.adapter.isMember) return;
        machine.stop();
        return this.#begin("stop", [machine], () => this.#restart(machine));
      case "pause":
        machine.pause();
        return this.#begin("pause", [machine], () => machine.resume());
      case "isolate":
        return this.#cut("isolate", [machine], [machine.name], others);
      case "cut":
        return this.#cut(
          "cut",
          [machine],
          [machine.name],
          others.filter(() => chance.happens(0.5)),
        );
      case "zone":
        return this.#begin("isolate zone", neighbours, world.isolate(world.namesIn(machine.zone)));
      case "sieve":
        return this.#addSieve(machine);
      case "disk":
        machine.disk.state = chance.pick(["slow", "slow", "full", "stuck"]);
        return this.#begin(`${machine.disk.state} disk`, [machine], () => (machine.disk.state = "well"));
    }
  }

  #addSieve({ name }) {
    const chance = this.#chance;
    const types = Array.from({ length: chance.integer(1, 4) }, () => chance.pick(sievable));
    const side = chance.pick(["from", "to", "anywhere"]);
    const delayMs = chance.pick([100, 500, 2000]) * chance.between(0.5, 1.5);
    const fate = chance.pick([[], [], [delayMs], [delayMs], [0, delayMs]]);
    const sieve = { name, types, side, fate };
    this.#sieves.add(sieve);
    const what = `sieve ${types.join(",")} ${side} ${name} into [${fate.map(Math.round).join(",")}]`;
    this.#begin(what, [], () => this.#sieves.delete(sieve));
  }

  #sift(sent) {
    if (sent.from === sent.to) return undefined;
    const { type } = sent.message.step ?? sent.message;
    for (const { name, types, side, fate } of this.#sieves) {
      if (types.includes(type) && (sent[side] ?? name) === name) return fate;
    }
    return undefined;
  }

  #cut(what, machines, near, far) {
    const { network } = this.#world;
    const way = this.#chance.pick(["both ways", "both ways", "outward", "inward"]);
    const mends = [way !== "inward" && network.cut(near, far), way !== "outward" && network.cut(far, near)];
    this.#begin(`${what} ${way} from ${far.join(",")}:`, machines, () => mends.forEach((mend) => mend && mend()));
  }

  #crash(machines) {
    for (const machine of machines) {
      machine.kill();
      this.#begin("crash", [machine], () => this.#restart(machine));
    }
  }

  #restart(machine) {
    if (machine.process.isStopping) machine.kill();
    machine.start();
  }

  #burnFuse(machine) {
    const left = this.#fuses.get(machine);
    if (left === undefined) return;
    this.#fuses.set(machine, left - 1);
    if (left > 0) return;
    this.#fuses.delete(machine);
    this.#world.count("crash_while_sending");
    this.#crash([machine]);
  }

  /** A record is stored twice, and only its first copy is hit, so the node never loses its vote for good. */
  #damage({ disk, name }) {
    const keys = disk.keys.filter((key) => /^[dpn]/.test(key));
    if (keys.length === 0) return;
    this.#world.trace?.("nemesis", `flip a bit at ${name}`);
    disk.flipBit(this.#chance.pick(keys));
  }

  #begin(what, machines, end) {
    const fault = { what: `${what} ${machines.map(({ name }) => name).join(",")}`, machines, end };
    this.#world.trace?.("nemesis", fault.what);
    this.#open.add(fault);
    const durationMs = this.#chance.pick([30, 300, 1000, 3000]) * this.#chance.between(0.3, 1.5);
    this.#world.scheduler.after(durationMs, () => this.#resting || this.#end(fault));
  }

  #end(fault) {
    this.#world.trace?.("nemesis", `end of ${fault.what}`);
    this.#open.delete(fault);
    fault.end();
  }
}
