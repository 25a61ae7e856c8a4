import { layout } from "#dist/storage/layout.js";

/** The events after which a fault is most likely to matter, and which may therefore trigger one. */
const triggerEvents = new Set([
  ...["election_started", "election_won", "floor_raised", "handoff", "hop", "electorate_moved"],
  ...["snapshot_installed", "copy_dropped", "partition_born", "partition_buried"],
  ...["electorate_sealed", "partition_conformed", "members_settled"],
]);

/** The types of message that a filter may lose, delay or repeat. Faults of whole links seldom give such orders of events. */
const filterableTypes = [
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

/** Injects faults at random, and ends each after a while. Those that are in effect at `stop` stay until `heal`. */
export class Nemesis {
  /** The node whose rows are damaged, in a seed that does so. */
  damagedMachine = undefined;
  #world;
  #setting;
  #random;
  #active = new Set();
  #stopped = false;
  /** By machine that is to crash while it sends: how many more messages it sends first. */
  #sendsBeforeCrash = new Map();
  #filters = new Set();

  constructor(world, setting) {
    this.#world = world;
    this.#setting = setting;
    this.#random = world.random;
    world.network.messageFaults = setting.messageFaults;
    world.network.onPublish = ({ machine }) => this.#countSend(machine);
    world.onEvent = (event, machine) => this.#maybeTrigger(event, machine);
    world.onMessage = (sent) => this.#applyFilters(sent);
    if (setting.damages) this.damagedMachine = this.#random.pick(world.machines);
    this.#later();
  }

  /** The machines that a fault is affecting now. */
  get faulty() {
    return new Set([...this.#active].flatMap(({ machines }) => machines));
  }

  stop() {
    this.#stopped = true;
    this.#sendsBeforeCrash.clear();
    this.#filters.clear();
    // Nodes do not relay, so progress needs a client to reach the leader itself.
    const { network, clients, machines } = this.#world;
    for (const { name } of clients) {
      network.cuts.delete(name);
      for (const machine of machines) network.cuts.get(machine.name)?.delete(name);
    }
    this.#world.network.messageFaults = { loss: 0, duplication: 0, lateness: 0, lateMsMax: 0 };
  }

  /** Ends the faults that affect `machine`. */
  heal(machine) {
    for (const fault of this.#active) if (fault.machines.includes(machine)) this.#end(fault);
  }

  #later() {
    this.#world.scheduler.after(this.#random.between(0, 2 * this.#setting.faultEveryMs), () => {
      if (this.#stopped) return;
      // Faults at leaders matter most, so leaders get more of them.
      const leaders = this.#world.machines.filter(({ adapter }) => adapter.isLeading);
      const machine = this.#random.pick(
        leaders.length > 0 && this.#random.happens(0.5) ? leaders : this.#world.machines,
      );
      this.#inject(this.#random.weighted(this.#setting.faults), machine);
      if (this.damagedMachine && this.#random.happens(0.5)) this.#damage(this.damagedMachine);
      this.#later();
    });
  }

  #maybeTrigger(event, machine) {
    if (this.#stopped || !machine) return;
    const probability = triggerEvents.has(event)
      ? this.#setting.triggerProbability
      : event === "slot_chosen"
        ? this.#setting.triggerProbability / 8
        : 0;
    if (!this.#random.happens(probability)) return;
    const kind = this.#random.weighted(this.#setting.faults);
    if (kind === "filter") return this.#addFilter(machine);
    const delayMs = this.#random.pick([0, 0.02, 2, 20, 100]) * this.#random.between(0.5, 2);
    this.#world.scheduler.after(delayMs, () => this.#stopped || this.#inject(kind, machine));
  }

  #inject(kind, machine) {
    const world = this.#world;
    const random = this.#random;
    const neighbours = world.machines.filter(({ zone }) => zone === machine.zone);
    const others = world.machines.filter((other) => other !== machine).map(({ name }) => name);
    switch (kind) {
      case "crash":
        if (machine.host && random.happens(0.5)) this.#crash(neighbours.filter(({ host }) => host === machine.host));
        else if (random.happens(0.5)) this.#crash([machine]);
        else this.#sendsBeforeCrash.set(machine, random.integer(0, 4));
        return;
      case "blackout":
        return this.#crash(random.happens(0.5) ? neighbours : world.machines);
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
          others.filter(() => random.happens(0.5)),
        );
      case "zone":
        return this.#begin("isolate zone", neighbours, world.isolate(world.namesIn(machine.zone)));
      case "filter":
        return this.#addFilter(machine);
      case "disk":
        machine.disk.state = random.pick(["slow", "slow", "full", "stuck"]);
        return this.#begin(`${machine.disk.state} disk`, [machine], () => (machine.disk.state = "healthy"));
    }
  }

  #addFilter({ name }) {
    const random = this.#random;
    const types = Array.from({ length: random.integer(1, 4) }, () => random.pick(filterableTypes));
    const side = random.pick(["from", "to", "anywhere"]);
    const delayMs = random.pick([100, 500, 2000]) * random.between(0.5, 1.5);
    const delaysMs = random.pick([[], [], [delayMs], [delayMs], [0, delayMs]]);
    const filter = { name, types, side, delaysMs };
    this.#filters.add(filter);
    const what = `filter ${types.join(",")} ${side} ${name} into [${delaysMs.map(Math.round).join(",")}]`;
    this.#begin(what, [], () => this.#filters.delete(filter));
  }

  #applyFilters(sent) {
    if (sent.from === sent.to) return undefined;
    const { type } = sent.message.step ?? sent.message;
    for (const { name, types, side, delaysMs } of this.#filters) {
      if (types.includes(type) && (sent[side] ?? name) === name) return delaysMs;
    }
    return undefined;
  }

  #cut(what, machines, near, far) {
    const { network } = this.#world;
    const way = this.#random.pick(["both ways", "both ways", "outward", "inward"]);
    const reconnects = [way !== "inward" && network.cut(near, far), way !== "outward" && network.cut(far, near)];
    this.#begin(`${what} ${way} from ${far.join(",")}:`, machines, () =>
      reconnects.forEach((reconnect) => reconnect && reconnect()),
    );
  }

  #crash(machines) {
    for (const machine of machines) {
      machine.kill();
      this.#begin("crash", [machine], () => this.#restart(machine), this.#setting.restartMsMax);
    }
  }

  #restart(machine) {
    if (machine.process.isStopping) machine.kill();
    machine.start();
  }

  #countSend(machine) {
    const left = this.#sendsBeforeCrash.get(machine);
    if (left === undefined) return;
    this.#sendsBeforeCrash.set(machine, left - 1);
    if (left > 0) return;
    this.#sendsBeforeCrash.delete(machine);
    this.#world.count("crash_while_sending");
    this.#crash([machine]);
  }

  /** Flips a bit in a row. What is stored twice is hit only once, so the node never loses a promise for good. */
  #damage({ disk, name }) {
    const isWholeSegment = (key) => key.startsWith(layout.logSegments) && !disk.isFlipped(key);
    const keys = disk.keys.filter((key) => /^[dpPn]/.test(key) || isWholeSegment(key));
    if (keys.length === 0) return;
    this.#world.trace?.("nemesis", `flip a bit at ${name}`);
    disk.flipBit(this.#random.pick(keys));
  }

  #begin(what, machines, end, durationMsMax = Infinity) {
    const fault = { what: `${what} ${machines.map(({ name }) => name).join(",")}`, machines, end };
    this.#world.trace?.("nemesis", fault.what);
    this.#active.add(fault);
    const durationMs = this.#random.pick([30, 300, 1000, 3000]) * this.#random.between(0.3, 1.5);
    this.#world.scheduler.after(Math.min(durationMs, durationMsMax), () => this.#stopped || this.#end(fault));
  }

  #end(fault) {
    this.#world.trace?.("nemesis", `end of ${fault.what}`);
    this.#active.delete(fault);
    fault.end();
  }
}
