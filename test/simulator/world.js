import { firstMembership, isChanging } from "#dist/cluster/membership.js";
import { genesisOf } from "#dist/cluster/genesis.js";
import { latestClusterVersion } from "#dist/model/cluster-version.js";
import { defaultTuning } from "#dist/model/tuning.js";
import { installProbes } from "./adapters/builds.js";
import { RandomSource } from "./random-source.js";
import { SimulatedClient } from "./client.js";
import { hostOf } from "./hosts.js";
import { Machine } from "./machine.js";
import { Network } from "./network.js";
import { attachProbes } from "./probes.js";
import { Safety } from "./safety.js";
import { Scheduler } from "./scheduler.js";
import { VersionChecks } from "./versions.js";
import { Stall } from "./violation.js";

function configOf(zones, rttMs, partitions, repairAfterMs) {
  const names = Object.keys(zones);
  const between = (a, b) => (a === b ? 0 : rttMs(...[a, b].sort()));
  return {
    name: "simulated",
    zones: names.map((name) => ({
      name,
      nodes: Array.from({ length: zones[name] }, (_, i) => `${name}${i + 1}`),
      nats: [],
    })),
    rttMs: new Map(names.map((a) => [a, new Map(names.map((b) => [b, between(a, b)]))])),
    localRttMs: 0,
    repairAfterMs,
    partitions,
  };
}

/**
 * A whole cluster and its clients, on the shipped code and one seed. Zone `a` has the nodes `a1`, `a2` and so on. The
 * safety checks run at every step and throw. One world runs at a time.
 */
export class World {
  scheduler = new Scheduler();
  /** How often each event has happened. */
  counts = {};
  /**
   * Hooks for a nemesis or a scripted scenario. `onMessage` sees each Paxos message. It may return false to lose it,
   * a list of delays to send one copy after each, or a function that is given a function to send it with.
   */
  onEvent = () => undefined;
  onMessage = () => undefined;
  /** Sees each item of a batched move, and may return false to lose it. */
  onMoveStep = () => undefined;
  clients = [];
  tenants = [];
  /** The latest membership that any node has had, and the ids of the nodes that have been removed. */
  membership = undefined;
  removed = new Set();
  onRemoved = () => undefined;
  #rttMs;
  #clockOf;
  /** How many hosts the nodes of each zone share, if they do. */
  #hosts;

  constructor(options = {}) {
    const {
      seed = 1,
      zones = { a: 3 },
      rttMs = () => 60,
      partitions = [],
      tuning = {},
      clockOf = () => ({}),
    } = options;
    const { syncMs = 1, localMs = 0.5, payloadBytesMax = 1 << 20, repairAfterMs = Infinity, trace } = options;
    this.random = new RandomSource(seed);
    this.config = configOf(zones, rttMs, partitions, repairAfterMs);
    this.#hosts = options.hosts;
    this.#dealHosts();
    this.#rttMs = rttMs;
    this.#clockOf = clockOf;
    this.tuning = { ...defaultTuning, ...tuning };
    this.syncMs = syncMs;
    this.scheduler.work.cost = options.workCost;
    this.trace =
      trace && ((who, what) => trace(`${this.scheduler.nowMs.toFixed(2).padStart(9)} ${who.padEnd(8)} ${what}`));
    const latencyMs = (from, to) => localMs + this.config.rttMs.get(from.zone).get(to.zone) / 2;
    this.network = new Network(this.scheduler, this.random, { latencyMs, payloadBytesMax });
    this.safety = new Safety(this);
    const { clusterVersion = latestClusterVersion, startsOld = false } = options;
    this.versions = new VersionChecks(this, clusterVersion);
    this.machines = this.config.zones.flatMap(({ name: zone, nodes }) =>
      nodes.map((name) => new Machine(this, name, zone, clockOf(name))),
    );
    this.byName = new Map(this.machines.map((machine) => [machine.name, machine]));
    installProbes();
    attachProbes(this);
    for (const machine of this.machines) Object.assign(machine, { startsOld }).start();
    this.#init(clusterVersion);
  }

  /** From now on, each disk remembers what it has removed, as real files do until they are compacted. */
  keepRemovedRows() {
    this.keepsRemovedRows = true;
    for (const { disk } of this.machines) disk.removedRows = [];
  }

  machine(name) {
    return this.byName.get(name);
  }

  /** Puts a new node, and its zone if need be, into the cluster file, and starts it. */
  addMachine(zone) {
    const { zones, rttMs } = this.config;
    if (!rttMs.has(zone)) {
      zones.push({ name: zone, nodes: [], nats: [] });
      rttMs.set(zone, new Map());
      for (const [other, row] of rttMs) {
        row.set(zone, other === zone ? 0 : this.#rttMs(...[other, zone].sort()));
        rttMs.get(zone).set(other, row.get(zone));
      }
    }
    const { nodes } = zones.find(({ name }) => name === zone);
    const name = zone + (nodes.length + 1);
    nodes.push(name);
    this.#dealHosts();
    const machine = new Machine(this, name, zone, this.#clockOf(name));
    this.machines.push(machine);
    this.byName.set(name, machine);
    machine.start();
    return machine;
  }

  /** Takes a machine out of `machines`, so that it gets no more faults and no check waits for it. */
  dismiss(machine) {
    this.machines = this.machines.filter((other) => other !== machine);
  }

  /** Called whenever a node learns of a membership. */
  noteMembership(membership) {
    const idsIn = ({ zones }) => zones.flatMap(({ nodes }) => nodes);
    const before = this.membership;
    if (membership.version <= before.version) return;
    this.membership = membership;
    this.versions.membershipChanged(membership);
    for (const { number, info } of before.directories ?? []) {
      const facts = this.safety.factsById.get(info.birth.id);
      if (facts && membership.directories[number].info.birth.id !== info.birth.id) facts.isDeleted = true;
    }
    const left = idsIn(before).filter((id) => !idsIn(membership).includes(id));
    for (const id of left) this.removed.add(id);
    if (left.length > 0) this.safety.nodesRemoved();
    for (const id of left) this.onRemoved(id);
  }

  get isChanging() {
    return isChanging(this.membership);
  }

  /** The names of a zone's nodes and clients. */
  namesIn(zone) {
    return [...this.machines, ...this.clients, ...this.tenants]
      .filter((each) => each.zone === zone)
      .map(({ name }) => name);
  }

  /** Cuts `names` off from everyone else, and returns a function that reconnects them. */
  isolate(names) {
    const others = [...this.byName.values(), ...this.clients, ...this.tenants]
      .map(({ name }) => name)
      .filter((name) => !names.includes(name));
    const reconnects = [this.network.cut(names, others), this.network.cut(others, names)];
    return () => reconnects.forEach((reconnect) => reconnect());
  }

  addClient(zone, clock) {
    const client = new SimulatedClient(this, `client${this.clients.length}`, zone, clock);
    this.clients.push(client);
    return client;
  }

  /** Adds a client, and runs the world until it is connected. */
  connect(zone = this.config.zones[0].name) {
    const client = this.addClient(zone);
    this.until(() => client.isReady, "a client to connect");
    return client;
  }

  /** Adds a client of that user. It is not among `clients`, which any part of a run may use as operators. */
  addTenant(user, zone, clock) {
    const client = new SimulatedClient(this, `${user}${this.tenants.length}`, zone, clock, user);
    this.tenants.push(client);
    return client;
  }

  count(event, machine) {
    this.counts[event] = (this.counts[event] ?? 0) + 1;
    this.trace?.(machine?.name ?? "", `* ${event}`);
    this.onEvent(event, machine);
  }

  run(durationMs) {
    this.scheduler.run(durationMs);
  }

  until(condition, what, limitMs = 60_000) {
    if (!this.scheduler.runUntil(condition, limitMs)) throw new Stall(`waited ${limitMs} ms for ${what}`);
  }

  /** Runs until `start` has called back, and returns the value that it called back with. */
  finish(start) {
    const results = [];
    start((result) => results.push(result));
    this.until(() => results.length > 0, "a call to end", 3_600_000);
    return results[0];
  }

  #dealHosts() {
    for (const zone of this.#hosts ? this.config.zones : [])
      zone.machines = new Map(zone.nodes.map((name) => [name, zone.machines?.get(name) ?? hostOf(name, this.#hosts)]));
  }

  #init(clusterVersion) {
    this.run(4 * this.syncMs + 1);
    const { wire } = this.connect();
    const ask = (genesis) => {
      const answers = [];
      for (const { name } of this.machines)
        wire.rpc.ask(name, { type: "init", genesis }, 5000, (answer) => answers.push(answer));
      this.until(() => answers.length === this.machines.length, "init");
      return answers;
    };
    const hosts = new Map(ask(null).map(({ node, machine }) => [node, machine]));
    const genesis = genesisOf(this.config, [...hosts.keys()], clusterVersion, (node) => hosts.get(node));
    this.membership = firstMembership(genesis);
    ask(genesis);
  }
}
