/**
 * After the chaos, only the nodes that progress needs are healed, and the other faults stay for good. The cluster must
 * then serve, finish its background work, and unload every partition, even one that is being watched.
 */
import { readChangeProgress } from "#dist/admin/progress.js";
import { Topology } from "#dist/cluster/topology.js";
import { homeOf } from "#dist/cluster/zone-directories.js";
import { firstIntentsOf } from "#dist/paxos/first-leader.js";
import { mergeDeclaredIntents } from "#dist/paxos/declared-intents.js";
import { electorStateSchema } from "#dist/paxos/messages.js";
import { isElectorateQuorum, isFenceQuorum, isWriteQuorum, nodesOf } from "#dist/paxos/quorums.js";
import { recordKey } from "#dist/partition/stores/catalog.js";
import { layout } from "#dist/storage/layout.js";
import { checkSpread } from "./hosts.js";
import { Stall } from "./violation.js";

/** From the last healing: how long a call may take, and how long the partitions may stay loaded after the last call. */
const answerMsMax = 20_000;
const unloadMsMax = 30_000;

const changeMsMax = 60_000;

export class LivenessCheck {
  #world;
  #nemesis;
  #history;
  #healedAtMs = 0;
  /** Whether the members have changed, or may. A change needs every node that stays. */
  #needsAll = false;
  #changes;
  /** The names that cannot be created, since the members no longer meet their policy. */
  #uncreatable = new Set();

  constructor(world, nemesis, history) {
    this.#world = world;
    this.#nemesis = nemesis;
    this.#history = history;
  }

  check(names, { changes, transfers, queues, redis, backups, watchers }) {
    const world = this.#world;
    this.#nemesis.stop();
    this.#changes = changes;
    this.#needsAll = changes.open > 0 || backups !== undefined || changes.dead !== undefined;
    this.#healedAtMs = world.scheduler.nowMs;
    const zones = new Set(this.#healWhatIsNeeded().map(({ zone }) => zone));
    const inReach = world.clients.filter(({ zone, process }) => zones.has(zone) && !process.paused);
    const client = inReach.length > 0 ? world.random.pick(inReach) : world.addClient([...zones][0]);
    this.#until(() => client.isReady, answerMsMax, "a client does not connect");
    this.#until(() => changes.open === 0 && !backups?.isBusy, 2 * changeMsMax, "an operator's command does not end");
    const hasEnded = this.#untilChanged(client);
    for (const name of names) this.#checkServes(client, name, watchers);
    if (backups) this.#finishRestore(backups);
    if (transfers) this.#finishTransfers(client, transfers);
    if (redis) this.#finishTransfers(client, redis);
    queues?.finish(client, (...wait) => this.#until(...wait));
    // A watcher that has to poll keeps its partition loaded.
    const isPushed = world.machines.every(({ isRunning, adapter }) => !isRunning || adapter.clusterVersion >= 2);
    const staying = isPushed && hasEnded && this.#nemesis.faulty.size === 0 ? watchers : [];
    for (const watcher of watchers) if (!staying.includes(watcher)) watcher.stop();
    this.#until(() => this.#history.open === 0, answerMsMax, "a call has outlived its deadline");
    if (hasEnded && this.#untilChanged(client))
      this.#untilSettled(names.filter((name) => !this.#uncreatable.has(name)));
    for (const name of new Set(staying.map(({ name }) => name))) {
      this.#checkServes(client, name, staying);
      world.count("watched_while_unloaded");
    }
    if (this.#nemesis.faulty.size > 0) world.count("left_faulty");
  }

  /**
   * Returns whether the change has ended. It may wait for good for one of two reasons: a policy that can no longer be met, or a
   * node that has died and that nothing can stand in for.
   */
  #untilChanged(client) {
    const world = this.#world;
    const dead = this.#changes.dead && new RegExp(`\\b${this.#changes.dead.name} is down`);
    const isExcused = ({ cause }) => cause.includes("its policy cannot be met") || dead?.test(cause);
    for (const startedAtMs = world.scheduler.nowMs; world.isChanging;) {
      const { waiting = [] } = client.perform(readChangeProgress(client.wire, world.membership.epoch, 2000));
      if (waiting.length > 0 && waiting.every(isExcused) && world.isChanging) {
        world.count("change_waits");
        return false;
      }
      const lookAtMs = world.scheduler.nowMs + 3000;
      const failure = `a change of the members does not end (${JSON.stringify(waiting)})`;
      this.#until(() => !world.isChanging || world.scheduler.nowMs > lookAtMs, changeMsMax, failure, startedAtMs);
    }
    return true;
  }

  /** What dead clients have left must be finished without any call, and then all the sums must be right. */
  #finishTransfers(client, transfers) {
    let isSummed = false;
    this.#until(() => !transfers.isBusy, answerMsMax, "a transaction has outlived its deadline");
    if (this.#nemesis.faulty.size === 0 && !this.#changes.dead)
      this.#until(() => !transfers.isUnfinished, changeMsMax, "a transaction is left unfinished");
    else this.#callUnfinished(client);
    transfers.finish(client, () => (isSummed = true));
    this.#until(() => isSummed && !transfers.isUnfinished, changeMsMax, "keys stay held");
  }

  /** If a leader stays down, its followers need not know that a prepare is chosen. The partition's next call finishes it. */
  #callUnfinished(client) {
    for (const { descriptor, reference } of this.#world.safety.factsById.values())
      if (reference?.head.twoPhase)
        client.call(descriptor.name, { type: "list" }, { timeoutMs: changeMsMax }, () => {});
  }

  #finishRestore(backups) {
    let result;
    backups.finish((error) => (result = { error }));
    this.#until(() => result, 3 * answerMsMax, "a restore does not end");
    if (result.error) throw new Stall(`a restore fails: ${result.error.message}`);
  }

  /** A partition can be unloaded with deferred work for a node that is up. That loads it again within a second. */
  #untilSettled(names) {
    const { machines, scheduler } = this.#world;
    // Each pass of the scrub loads a damaged copy for another try, and a node that is left cut off can repair none.
    if (this.#nemesis.faulty.has(this.#nemesis.damagedMachine)) this.#nemesis.damagedMachine.adapter.stopScrubbing();
    const areAllUnloaded = () => machines.every(({ isRunning, adapter }) => !isRunning || adapter.loadedCount === 0);
    for (const startedAtMs = scheduler.nowMs; ;) {
      this.#until(areAllUnloaded, unloadMsMax, "the partitions are not all unloaded", startedAtMs);
      try {
        return names.forEach((name) => this.#checkSettled(name));
      } catch (error) {
        if (!(error instanceof Stall) || !scheduler.runUntil(() => !areAllUnloaded(), 1000)) throw error;
      }
    }
  }

  get #healthy() {
    const { faulty } = this.#nemesis;
    return this.#world.machines.filter((machine) => !faulty.has(machine));
  }

  /** Whether `machines` are enough for progress, as `docs/guarantees.md` defines it. A node with damaged rows is not counted on. */
  #isEnough(machines) {
    const { removed, membership } = this.#world;
    const ids = new Set(machines.filter((machine) => machine !== this.#nemesis.damagedMachine).map(({ id }) => id));
    const has = (node) => ids.has(node);
    const hasRemovedNode = (quorums) => nodesOf(quorums).some((node) => removed.has(node));
    const topology = new Topology(membership.zones);
    const { barred } = topology;
    const isAccountedFor = (machine) =>
      machines.includes(machine) || (barred.includes(machine.id) && machine.process.dead);
    if ((this.#needsAll || this.#world.isChanging) && !this.#world.machines.every(isAccountedFor)) return false;
    // A node leaves only once its zone's directory has said whether it is in use. One that was never loaded has no facts.
    const isAwaited = ({ isUsed, info: { view } }) =>
      !isUsed &&
      barred.some((node) => topology.zoneOf(node) === homeOf(view, topology)) &&
      !hasRemovedNode(view.office.intent) &&
      !(isWriteQuorum(view.office.intent, has) && isElectorateQuorum(view.electorate, has));
    if (membership.firstUseAlone && membership.directories.some(isAwaited)) return false;
    for (const { adapter } of machines) for (const { copy } of adapter.replicas) this.#world.safety.factsOf(copy);
    return [...this.#world.safety.factsById.values()].every(({ descriptor, intents, electorates }) => {
      const views = machines
        .map(({ adapter }) => adapter.infoNamed(descriptor.name))
        .filter((info) => info?.birth.id === descriptor.id);
      const generation = Math.max(0, ...views.map(({ view }) => view.electorate.generation));
      return (
        intents.every(
          ({ intent }) => hasRemovedNode(intent) || (isFenceQuorum(intent, has) && isWriteQuorum(intent, has)),
        ) &&
        electorates.every(
          (electorate) =>
            electorate.generation < generation || hasRemovedNode(electorate) || isElectorateQuorum(electorate, has),
        )
      );
    });
  }

  /** Work that was under way can come to need more nodes, so this is called repeatedly. */
  #healWhatIsNeeded() {
    const healthy = this.#healthy;
    if (healthy.length === this.#world.machines.length || (healthy.length > 0 && this.#isEnough(healthy)))
      return healthy;
    let kept = this.#world.machines;
    for (const machine of this.#world.random.shuffled([...this.#nemesis.faulty])) {
      const without = kept.filter((other) => other !== machine);
      if (without.length > 0 && this.#isEnough(without)) kept = without;
    }
    for (const machine of kept) this.#nemesis.heal(machine);
    this.#healedAtMs = this.#world.scheduler.nowMs;
    return this.#healthy;
  }

  #until(condition, limitMs, failure, startedAtMs = this.#world.scheduler.nowMs) {
    const { scheduler } = this.#world;
    while (!condition()) {
      if (scheduler.nowMs > Math.max(startedAtMs, this.#healedAtMs) + limitMs)
        throw new Stall(`${failure} within ${limitMs} ms`);
      for (let slice = 0; slice < 10 && !condition(); slice++) scheduler.run(100);
      this.#healWhatIsNeeded();
    }
  }

  /** Makes a write and then a list, which shows the checker every key that should have survived. */
  #checkServes(client, name, watchers) {
    let written = -1;
    const inputs = [{ type: "txn", checks: [], ops: [{ op: "put", key: "probe", value: "done" }] }, { type: "list" }];
    const next = () =>
      this.#history.call(client, name, inputs[0], { timeoutMs: 3_600_000 }, ({ code, message, revision }) => {
        if (code === "INVALID_ARGUMENT" && this.#world.membership.epoch > 0 && /zone/.test(message)) {
          this.#uncreatable.add(name);
          inputs.length = 0;
          return;
        }
        // The one failure that a healthy cluster may give: the retry came after its result could have been evicted.
        if (code !== "OUTCOME_UNKNOWN" && code !== undefined) throw new Stall(`a call to ${name} fails with ${code}`);
        if (code === undefined && inputs.shift().type === "txn") written = revision;
        if (inputs.length > 0) next();
      });
    next();
    this.#until(() => inputs.length === 0, answerMsMax, `${name} does not serve ${client.name}`);
    const own = this.#nemesis.faulty.size > 0 ? [] : watchers.filter((watcher) => watcher.name === name);
    // At version 1 watchers poll, and a partition refuses those beyond half of its calls for as long as the others stay.
    const { versions, tuning } = this.#world;
    const served = versions.hasRisen ? own.length : Math.min(own.length, Math.ceil(tuning.partitionCallsMax / 2));
    this.#until(
      () => own.filter(({ revision }) => revision >= written).length >= served,
      answerMsMax,
      `a watcher of ${name} does not catch up`,
    );
  }

  #checkSettled(name) {
    const world = this.#world;
    const healthy = this.#healthy;
    const allFacts = [...world.safety.factsById.values()].filter(({ descriptor }) => descriptor.name === name);
    const facts = allFacts.reduce((a, b) => (a.descriptor.id > b.descriptor.id ? a : b));
    const { id } = facts.descriptor;
    const isWhole = healthy.length === world.machines.length && !this.#changes.dead;
    for (const old of allFacts.filter(({ isDeleted }) => isDeleted && isWhole)) {
      const holder = healthy.find((machine) => holdsData(machine, old.descriptor.id));
      if (holder) throw new Stall(`${holder.name} is left with data of #${old.descriptor.id}, which is deleted`);
    }
    // A deletion can take effect after the last probe, and a late call can then create a partition and never use it.
    if (facts.isDeleted || facts.appliedMax === 0 || (!facts.idleLeader && !isWhole)) return;
    if (!facts.idleLeader) throw new Stall(`${name} has gone idle without a leader`);
    if (facts.idleLeader.goal && isWhole)
      throw new Stall(`${name} has gone idle with a ${facts.idleLeader.goal.kind} to do`);
    const leader = world.machine(facts.idleLeader.name);
    // A leader that was left with a fault can serve, but may not reach every node.
    if (!healthy.includes(leader)) return;
    const { view } = leader.adapter.storedInfo(id);
    const { office: leaderInfo, electorate } = view;
    if (isWhole) checkSpread(world, name, view);
    const replicas = nodesOf(leaderInfo.intent);
    for (const machine of healthy) {
      const slot = facts.unloadedAtSlot.get(machine.name);
      if (replicas.includes(machine.id) && slot !== facts.appliedMax && machine !== this.#nemesis.damagedMachine) {
        throw new Stall(`${machine.name} is left at slot ${slot} of ${name}, which has ${facts.appliedMax}`);
      }
      // Old copies go only after the transfer, which may be waiting for a node that was left down.
      const mayHold = facts.idleLeader.copies.includes(machine.name) || facts.idleLeader.goal;
      if (!mayHold && holdsData(machine, id)) throw new Stall(`${machine.name} is left with a copy of ${name}`);
    }
    const electors = healthy.filter(({ id }) => nodesOf(electorate).includes(id));
    const states = electors.map(({ adapter }) => adapter.readRecord(recordKey(id, "elector"), electorStateSchema));
    const current = states.filter((state) => state?.electorate.generation === electorate.generation);
    // Electors store nothing until a first leader's term is challenged or moved (rule 18).
    const { intents } = mergeDeclaredIntents([firstIntentsOf(leaderInfo), ...current.map(({ ledger }) => ledger)]);
    if (intents.length !== 1) throw new Stall(`${name} is left with ${intents.length} intents`);
    for (const { name, disk } of healthy) if (disk.openSnapshots > 0) throw new Stall(`${name} leaves a snapshot open`);
    world.count("settled");
  }
}

function holdsData({ disk }, id) {
  return disk.keys.some((key) => key.startsWith(layout.data(id)));
}
