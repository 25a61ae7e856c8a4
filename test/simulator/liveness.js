/**
 * After the chaos, only the nodes that progress needs are healed, and the other faults stay for good. The cluster must
 * then serve, settle, and fall silent.
 */
import { readChangeProgress } from "#dist/admin/progress.js";
import { Topology } from "#dist/cluster/topology.js";
import { mergeDeclaredIntents } from "#dist/paxos/declared-intents.js";
import { electorStateSchema } from "#dist/paxos/messages.js";
import { isElectorateQuorum, isFenceQuorum, isWriteQuorum, nodesOf } from "#dist/paxos/quorums.js";
import { partitionInfoSchema } from "#dist/paxos/view.js";
import { recordKey } from "#dist/partition/stores/catalog.js";
import { layout } from "#dist/storage/layout.js";
import { Stall } from "./violation.js";

/** From the last healing: how long a call may take, and how long the partitions may stay awake after the last call. */
const answerMsMax = 20_000;
const silenceMsMax = 30_000;

const changeMsMax = 60_000;

export class Recovery {
  #world;
  #nemesis;
  #history;
  #healedAtMs = 0;
  /** Whether the members have changed, or may. A change needs every node that stays. */
  #needsAll = false;
  #changes;
  /** The names that cannot be born, as the members no longer meet their policy. */
  #unborn = new Set();

  constructor(world, nemesis, history) {
    this.#world = world;
    this.#nemesis = nemesis;
    this.#history = history;
  }

  check(names, { changes, backups, watchers }) {
    const world = this.#world;
    this.#nemesis.rest();
    this.#changes = changes;
    this.#needsAll = changes.open > 0 || backups !== undefined || changes.dead !== undefined;
    this.#healedAtMs = world.scheduler.nowMs;
    const zones = new Set(this.#healWhatIsNeeded().map(({ zone }) => zone));
    const inReach = world.clients.filter(({ zone, process }) => zones.has(zone) && !process.paused);
    const client = inReach.length > 0 ? world.chance.pick(inReach) : world.addClient([...zones][0]);
    this.#until(() => client.isReady, answerMsMax, "a client does not connect");
    this.#until(() => changes.open === 0 && !backups?.isBusy, 2 * changeMsMax, "an operator's command does not end");
    const hasEnded = this.#untilChanged(client);
    for (const name of names) this.#probe(client, name, watchers);
    if (backups) this.#finishRestore(backups);
    for (const watcher of watchers) watcher.stop();
    this.#until(() => this.#history.open === 0, answerMsMax, "a call has outlived its deadline");
    if (hasEnded && this.#untilChanged(client)) this.#untilSettled(names.filter((name) => !this.#unborn.has(name)));
    if (this.#nemesis.afflicted.size > 0) world.count("left_faulty");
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
      const { waiting = [] } = client.perform(readChangeProgress(client.wire, world.roster.epoch, 2000));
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

  #finishRestore(backups) {
    let result;
    backups.finish((error) => (result = { error }));
    this.#until(() => result, 3 * answerMsMax, "a restore does not end");
    if (result.error) throw new Stall(`a restore fails: ${result.error.message}`);
  }

  /** A partition can go idle with work that is owed to a node that is up, which wakes it again within a second. */
  #untilSettled(names) {
    const { machines, scheduler } = this.#world;
    // Each pass of the scrub loads a damaged copy for another try, and a node that is left cut off can repair none.
    if (this.#nemesis.afflicted.has(this.#nemesis.victim)) this.#nemesis.victim.adapter.stopScrubbing();
    const isSilent = () => machines.every(({ isRunning, adapter }) => !isRunning || adapter.loadedCount === 0);
    for (const startedAtMs = scheduler.nowMs; ;) {
      this.#until(isSilent, silenceMsMax, "the partitions do not fall silent", startedAtMs);
      try {
        return names.forEach((name) => this.#checkSettled(name));
      } catch (error) {
        if (!(error instanceof Stall) || !scheduler.runUntil(() => !isSilent(), 1000)) throw error;
      }
    }
  }

  get #healthy() {
    const { afflicted } = this.#nemesis;
    return this.#world.machines.filter((machine) => !afflicted.has(machine));
  }

  /** What `docs/guarantees.md` says that progress needs. A node with damaged rows is not counted on. */
  #isEnough(machines) {
    const { gone, roster } = this.#world;
    const ids = new Set(machines.filter((machine) => machine !== this.#nemesis.victim).map(({ id }) => id));
    const has = (node) => ids.has(node);
    const isVoid = (quorums) => nodesOf(quorums).some((node) => gone.has(node));
    const { barred } = new Topology(roster.zones);
    const isSpared = (machine) => machines.includes(machine) || (barred.includes(machine.id) && machine.process.dead);
    if ((this.#needsAll || this.#world.isChanging) && !this.#world.machines.every(isSpared)) return false;
    for (const { adapter } of machines) for (const { copy } of adapter.replicas) this.#world.safety.storyOf(copy);
    return [...this.#world.safety.stories.values()].every(({ birth, intents, electorates }) => {
      const views = machines
        .map(({ adapter }) => adapter.infoNamed(birth.name))
        .filter((about) => about?.birth.id === birth.id);
      const generation = Math.max(0, ...views.map(({ view }) => view.electorate.generation));
      return (
        intents.every(({ intent }) => isVoid(intent) || (isFenceQuorum(intent, has) && isWriteQuorum(intent, has))) &&
        electorates.every(
          (electorate) =>
            electorate.generation < generation || isVoid(electorate) || isElectorateQuorum(electorate, has),
        )
      );
    });
  }

  /** Work that was under way can come to need more nodes, so this is asked again and again. */
  #healWhatIsNeeded() {
    const healthy = this.#healthy;
    if (healthy.length === this.#world.machines.length || (healthy.length > 0 && this.#isEnough(healthy)))
      return healthy;
    let kept = this.#world.machines;
    for (const machine of this.#world.chance.shuffled([...this.#nemesis.afflicted])) {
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

  /** A write and then a list, which shows the checker every key that should have survived. */
  #probe(client, name, watchers) {
    let written = -1;
    const inputs = [{ type: "txn", checks: [], ops: [{ op: "put", key: "probe", value: "done" }] }, { type: "list" }];
    const next = () =>
      this.#history.call(client, name, inputs[0], { timeoutMs: 3_600_000 }, ({ code, message, revision }) => {
        if (code === "INVALID_ARGUMENT" && this.#world.roster.epoch > 0 && /zone/.test(message)) {
          this.#unborn.add(name);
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
    const own = this.#nemesis.afflicted.size > 0 ? [] : watchers.filter((watcher) => watcher.name === name);
    this.#until(
      () => own.every(({ revision }) => revision >= written),
      answerMsMax,
      `a watcher of ${name} does not catch up`,
    );
  }

  #checkSettled(name) {
    const world = this.#world;
    const healthy = this.#healthy;
    const stories = [...world.safety.stories.values()].filter(({ birth }) => birth.name === name);
    const story = stories.reduce((a, b) => (a.birth.id > b.birth.id ? a : b));
    const { id } = story.birth;
    const isWhole = healthy.length === world.machines.length && !this.#changes.dead;
    for (const old of stories.filter(({ isDeleted }) => isDeleted && isWhole)) {
      const keeper = healthy.find((machine) => holdsData(machine, old.birth.id));
      if (keeper) throw new Stall(`${keeper.name} is left with data of #${old.birth.id}, which is deleted`);
    }
    // A deletion can take effect after the last probe, and a late call can then create a partition and never use it.
    if (story.isDeleted || story.appliedMax === 0 || (!story.parked && !isWhole)) return;
    if (!story.parked) throw new Stall(`${name} has gone idle without a leader`);
    if (story.parked.goal && isWhole) throw new Stall(`${name} has gone idle with a ${story.parked.goal.kind} to do`);
    const leader = world.machine(story.parked.name);
    // A leader that was left with a fault can serve, but may not reach every node.
    if (!healthy.includes(leader)) return;
    const { office, electorate } = leader.adapter.readRecord(recordKey(id, "info"), partitionInfoSchema).view;
    const replicas = nodesOf(office.intent);
    for (const machine of healthy) {
      const slot = story.asleepAt.get(machine.name);
      if (replicas.includes(machine.id) && slot !== story.appliedMax && machine !== this.#nemesis.victim) {
        throw new Stall(`${machine.name} is left at slot ${slot} of ${name}, which has ${story.appliedMax}`);
      }
      // Old copies go only after the transfer, which may be waiting for a node that was left down.
      const mayHold = story.parked.copies.includes(machine.name) || story.parked.goal;
      if (!mayHold && holdsData(machine, id)) throw new Stall(`${machine.name} is left with a copy of ${name}`);
    }
    const electors = healthy.filter(({ id }) => nodesOf(electorate).includes(id));
    const states = electors.map(({ adapter }) => adapter.readRecord(recordKey(id, "elector"), electorStateSchema));
    const current = states.filter((state) => state?.electorate.generation === electorate.generation);
    const { intents } = mergeDeclaredIntents(current.map(({ ledger }) => ledger));
    if (intents.length !== 1) throw new Stall(`${name} is left with ${intents.length} intents`);
    for (const { name, disk } of healthy) if (disk.openSnapshots > 0) throw new Stall(`${name} leaves a snapshot open`);
    world.count("settled");
  }
}

function holdsData({ disk }, id) {
  return disk.keys.some((key) => key.startsWith(layout.data(id)));
}
