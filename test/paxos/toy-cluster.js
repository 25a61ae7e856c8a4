/** Runs `PaxosNode`s on virtual time, with the least that `ports.ts` asks for: a list as state, and maps as disks. */
import { defaultTuning } from "#dist/model/tuning.js";
import { ballotOf } from "#dist/paxos/ballot.js";
import { pickElectorate, pickIntent } from "#dist/paxos/election-modes.js";
import { NodeLeases } from "#dist/paxos/node-leases.js";
import { PaxosNode } from "#dist/paxos/paxos-node.js";
import { firstView, mergeViews } from "#dist/paxos/view.js";

const zones = ["a", "b", "c"];
const nodesIn = (zone) => [1, 2, 3].map((number) => zone + number);
const groupsIn = (some) => some.map(nodesIn);
const layout = { allZones: zones, allowedZones: zones, eligibleZones: zones, nodesIn, groupsIn };

/** The list of the words that were chosen. The log is never trimmed here, so it needs no snapshots. */
class WordList {
  revision = 0;
  sizeBytes = 0;
  settingsVersion = 1;
  hasUnfinishedWork = false;
  work = { cost: 0, rows: 0, memoryBytes: 0 };
  unsavedRows = 0;

  constructor(rows) {
    this.slots = JSON.parse(rows.get("slots")?.toString() ?? "[]");
  }

  get appliedSlot() {
    return this.slots.length;
  }

  apply(value) {
    this.slots.push(Buffer.from(value).toString());
  }

  checkpoint() {
    return new Map([["slots", Buffer.from(JSON.stringify(this.slots))]]);
  }
}

const factory = { open: (rows) => new WordList(rows), isPlain: () => false };

/** A disk on which every write is synced at once. */
function newStorage(onRecord) {
  const [rows, records, slots] = [new Map(), new Map(), new Map()];
  let generation = 0;
  const keys = (start, end) => [...rows.keys()].filter((key) => key >= start && key < end).sort();
  return {
    dataPrefix: "",
    keys,
    get: (key) => rows.get(key),
    openSlots: (next) => {
      if (next !== generation) slots.clear();
      generation = next;
      return {
        get: (slot) => slots.get(slot),
        getTrimmed: () => undefined,
        sizeOf: (slot) => 16 + slots.get(slot).value.length,
        slotsAfter: (after) => [...slots.keys()].filter((slot) => slot > after).sort((a, b) => a - b),
        trim: (_, first) => slots.forEach((_, slot) => slot < first && slots.delete(slot)),
      };
    },
    putSlot: (slot, ballot, chosen, value) => slots.set(slot, { ballot, chosen, value }),
    scan: (start, end) => keys(start, end).map((key) => [key, rows.get(key)]),
    put: (key, value) => rows.set(key, value),
    remove: (key) => rows.delete(key),
    removeRange: (start, end) => keys(start, end).forEach((key) => rows.delete(key)),
    readRecord: (name) => records.get(name),
    writeRecord: (name, value) => {
      onRecord();
      records.set(name, value);
    },
  };
}

/** Zones a, b and c of three nodes each. The partition and its Leader Zone begin in zone a. A message takes 1 ms. */
export class ToyCluster {
  nowMs = 0;
  /** Every message so far, as `{ from, to, message }`. */
  sent = [];
  /** A message for which this returns true is lost. */
  loses = () => false;
  /** Whether leaders collect intents. */
  collects = true;
  /** Whether the nodes of a zone support each other with each tick (rule 17). */
  givesSupport = false;
  recordWrites = 0;
  #policy;
  #nodes = new Map();
  #timers = [];
  #serial = 0;

  constructor({ election = "leader-zone", reads = "lease" } = {}) {
    this.#policy = { election, reads, nodeFailures: 1, zoneFailures: 0 };
    const electorate = { generation: 0, groups: pickElectorate(this.#policy, layout, ["a"]) };
    const view = firstView(this.intentIn("a"), electorate, this.#policy);
    for (const name of zones.flatMap(nodesIn))
      this.#start(name, { storage: newStorage(() => this.recordWrites++), view, boot: 0 });
  }

  intentIn(zone) {
    return pickIntent(this.#policy, layout, [zone]);
  }

  node(name) {
    return this.#nodes.get(name).paxos;
  }

  wordsAt(name) {
    return this.node(name).log.machine.slots;
  }

  /** The messages of one type, or the polls with one type of step. */
  messages(type) {
    return this.sent.filter(({ message }) => (message.step ?? message).type === type);
  }

  receiversOf(type) {
    return [...new Set(this.messages(type).map(({ to }) => to))].sort();
  }

  /** Runs `action` as one step of a node. */
  step(name, action) {
    const { paxos, isUp } = this.#nodes.get(name);
    if (!isUp) return;
    action(paxos);
    paxos.advance();
    if (this.collects) paxos.leader?.intentGc.maybeCollect();
  }

  run(durationMs) {
    for (const endMs = this.nowMs + durationMs; this.nowMs < endMs;) {
      const nowMs = ++this.nowMs;
      const due = this.#timers.filter(({ atMs }) => atMs <= nowMs);
      this.#timers = this.#timers.filter(({ atMs }) => atMs > nowMs);
      for (const { action } of due) action();
      if (nowMs % defaultTuning.heartbeatMs > 0) continue;
      this.#exchangeSupport();
      for (const name of this.#nodes.keys()) this.step(name, (paxos) => paxos.tick());
    }
  }

  until(condition) {
    for (const endMs = this.nowMs + 10_000; !condition(); this.run(1))
      if (this.nowMs > endMs) throw new Error(`waited in vain for ${condition}`);
  }

  /** Has a node run for election with the replicas of its own zone. */
  beginElection(name) {
    this.step(name, (paxos) => paxos.forceElection({ intent: this.intentIn(name[0]), policyVersion: 0 }));
  }

  elect(name) {
    this.beginElection(name);
    this.until(() => this.node(name).leader);
    this.run(20);
  }

  propose(name, word) {
    this.step(name, ({ leader }) => leader.replication.propose([Buffer.from(word)]));
    this.run(20);
  }

  crash(...names) {
    for (const name of names) this.#nodes.get(name).isUp = false;
  }

  restart(name) {
    this.#start(name, this.#nodes.get(name).host);
  }

  /** Unloads the partition at a node, and loads it again from its disk. */
  reload(name) {
    const node = this.#nodes.get(name);
    node.paxos = new PaxosNode(node.host, factory);
  }

  #exchangeSupport() {
    const hosts = [...this.#nodes.values()].filter(({ isUp }) => isUp).map(({ host }) => host);
    for (const { self, nodeSupport } of hosts) {
      nodeSupport.tick(() => true);
      for (const peer of this.givesSupport ? hosts : []) {
        if (peer.self === self || peer.self[0] !== self[0]) continue;
        const answer = peer.nodeSupport.handleRequest(self, nodeSupport.request(defaultTuning.downAfterMs));
        this.#after(2, () => nodeSupport.handleAnswer(peer.self, answer));
      }
    }
  }

  #after(delayMs, action) {
    this.#timers.push({ atMs: this.nowMs + delayMs, action });
  }

  #send({ self: from, view }, to, message) {
    const envelope = { from, to, message: structuredClone(message) };
    this.sent.push(envelope);
    if (this.loses(envelope)) return;
    this.#after(1, () =>
      this.step(to, (paxos) => {
        this.#nodes.get(to).host.updateView(view);
        paxos.handle(from, envelope.message);
      }),
    );
  }

  #start(self, { storage, view, boot }) {
    let round = 0;
    const after = (delayMs, action) =>
      this.#after(delayMs, () => this.#nodes.get(self).host === host && this.step(self, action));
    const send = (to, message) => this.#send(host, to, message);
    storage.afterSync = (action) => after(0, action);
    const host = {
      ...{ self, storage, view, boot: boot + 1, bootedAtMs: this.nowMs, clusterVersion: 2, mayLead: true },
      ...{ tuning: defaultTuning, checkpointBytes: defaultTuning.checkpointBytes, send, sendSynced: send, after },
      updateView: (news) => (host.view = mergeViews(host.view, news)),
      acknowledgeOwn: (accepted) => after(0, (paxos) => paxos.handle(self, accepted)),
      now: () => this.nowMs,
      random: () => 0.5,
      randomToken: () => `token ${++this.#serial}`,
      nextSerial: () => ++this.#serial,
      nextBeat: () => ++this.#serial,
      nodeSupport: new NodeLeases(self, boot + 1, () => this.nowMs),
      ballotAbove: ([seen]) => ballotOf((round = Math.max(round, seen) + 1), self, host.boot),
      soon: (action) => after(0, action),
      pace: ({ start }) => (after(0, () => start(() => undefined)), () => undefined),
      isUp: (node, itsBoot) =>
        this.#nodes.get(node).isUp && [undefined, this.#nodes.get(node).host.boot].includes(itsBoot),
      rttMs: () => 0,
      zoneOf: (node) => node[0],
      isSending: () => false,
      acknowledgementMs: () => 0,
      lastFragmentAtMs: () => -Infinity,
      mirrorCandidates: () => [],
      isBarred: () => false,
      isGone: () => false,
      count() {},
      recordDuration() {},
    };
    this.#nodes.set(self, { host, isUp: true, paxos: new PaxosNode(host, factory) });
  }
}
