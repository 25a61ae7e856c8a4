/**
 * The adapter for the node of the first release. It is the simulator's only file that knows that build's inner names, and a
 * rename in `src/` must never be applied to it. The simulator's README describes the interface.
 */
import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { recordKey } from "#dist/partition/stores/catalog.js";
import { partitionInfoSchema } from "#dist/paxos/view.js";
import * as hooks from "../hooks.js";
import { probe } from "../probes.js";
import { read } from "./read.js";

/** By the name of an export: the module that has it. */
const modules = {
  Node: "server/node",
  Member: "server/member",
  Local: "server/local",
  Host: "server/partition/host",
  PartitionContext: "server/partition/context",
  PartitionStorage: "server/partition/storage",
  Writes: "server/partition/writes",
  Leader: "protocol/leader",
  Log: "protocol/log",
  defaultTuning: "protocol/tuning",
  StateMachine: "kv/machine",
  FrameWriter: "transport/frames",
};

/** By its released name: today's name of each tuning value that has been renamed. */
const renamedTuning = {
  farHeartbeatEvery: "remoteHeartbeatEvery",
  awakeMax: "loadedPartitionsMax",
  busyMin: "busyPartitionsMin",
  visitsMax: "rebalanceConcurrency",
};

/** The exports that `modules` names, once they are loaded. */
const build = {};

const pathOf = (root, module) => resolve(root, `dist/${module}.js`);
const copyOf = (context) => ({ self: read(context, "self"), info: read(context, "storage.about") });

function checkpointOf(log) {
  return { id: read(log, "machine?.birth.id"), generation: read(log, "generation"), slot: read(log, "applied") };
}

function releasedTuning(tuning) {
  const names = Object.keys(build.defaultTuning);
  return Object.fromEntries(names.map((name) => [name, read(tuning, renamedTuning[name] ?? name)]));
}

class ReleasedReplica {
  #host;

  constructor(host) {
    this.#host = host;
  }

  get copy() {
    return copyOf(read(this.#host, "context"));
  }

  get applied() {
    return read(this.#host, "instance.acceptor.log.applied");
  }

  get openSlots() {
    const open = read(this.#host, "instance.acceptor.log.open");
    return [...open].map(([slot, accepted]) => [slot, read(accepted, "value")]);
  }

  get goal() {
    return read(this.#host, "instance.acceptor.log.machine.head.settings.goal");
  }

  get term() {
    return read(this.#host, "instance.tenure?.leader.term");
  }

  get recipients() {
    const copies = read(this.#host, "instance.tenure.leader.copies");
    return new Map([...copies].map(([node, progress]) => [node, { isAcceptor: read(progress, "accepts") }]));
  }
}

export class ReleasedNode {
  #node;

  constructor({ name, config, tuning, clock, random, disk, logger, count, answered }) {
    const ignore = () => undefined;
    const observer = {
      count,
      answered,
      timed: ignore,
      sent: ignore,
      dropped: (reason) => count(`dropped_${reason}`),
      synced: ignore,
      commitFailed: () => count("commit_failed"),
      recordRepaired: () => count("record_repaired"),
    };
    const options = { name, config, tuning: releasedTuning(tuning), clock, random, disk, logger, observer };
    this.#node = new build.Node(options);
  }

  /** Whether `root` is a checkout of the first release that is built. */
  static isBuiltIn(root) {
    return existsSync(pathOf(root, modules.Node));
  }

  static async load(root) {
    for (const [name, module] of Object.entries(modules))
      build[name] = read({ ...(await import(pathToFileURL(pathOf(root, module)))) }, name);
  }

  static get isLoaded() {
    return "Node" in build;
  }

  static installProbes() {
    const on = (name, method, around) => probe(read(build, name), method, around, `the released ${name}`);
    on("Writes", "propose", (writes, proceed) => hooks.proposeCommands(proceed));
    on("Leader", "propose", (leader, proceed, values) =>
      hooks.proposeSlots(proceed, read(leader, "term"), read(leader, "last") + 1, values),
    );
    on("StateMachine", "apply", (machine, proceed, value) => {
      proceed();
      hooks.applied(read(machine, "birth"), read(machine, "head"), value);
    });
    on("Log", "checkpoint", (log, proceed) => {
      proceed();
      hooks.saved(checkpointOf(log));
    });
    on("Log", "install", (log, proceed) => {
      const before = read(log, "generation");
      proceed();
      if (read(log, "generation") !== before) hooks.saved(checkpointOf(log));
    });
    on("Member", "serve", (member, proceed, call) =>
      hooks.serve(proceed, read(call, "request"), (check) => {
        const answer = read(call, "answer");
        call.answer = (given) => answer(check(given));
      }),
    );
    on("PartitionContext", "send", (context, proceed, to, message) =>
      hooks.send(proceed, copyOf(context), to, message),
    );
    on("PartitionContext", "sendSynced", (context, proceed, to, message) =>
      hooks.sendAfterSync(proceed, copyOf(context), to, message),
    );
    on("PartitionContext", "count", (context, proceed, event) => hooks.count(proceed, copyOf(context), event));
    on("PartitionStorage", "put", (storage, proceed) => hooks.storeRow(proceed, read(storage, "about")));
    on("Local", "follow", (local, proceed, roster) => hooks.updateMembership(proceed, roster));
    on("Host", "sleep", (host, proceed) => hooks.unload(proceed, new ReleasedReplica(host)));
    on("FrameWriter", "framesOf", (writer, proceed, body) => hooks.framed(body, proceed()));
  }

  start(bus) {
    this.#node.start(bus, bus);
  }

  stop(done) {
    this.#node.stop(done);
  }

  get state() {
    return read(this.#node, "state");
  }

  get problem() {
    return read(this.#node, "problem");
  }

  get isMember() {
    return read(this.#node, "member") !== undefined;
  }

  get isLeading() {
    return read(this.#node, "status.leading") > 0;
  }

  get clusterVersion() {
    return this.isMember ? 1 : undefined;
  }

  get zoneSizes() {
    return read(this.#node, "member.local.topology.sizes");
  }

  get rows() {
    return read(this.#node, "store");
  }

  readRecord(key, schema) {
    return this.#node.store.readRecord(key, schema);
  }

  get loadedCount() {
    return this.#loaded?.size ?? 0;
  }

  get replicas() {
    return [...(this.#loaded?.values() ?? [])].map((host) => new ReleasedReplica(host));
  }

  replica(id) {
    return new ReleasedReplica(this.#loaded.get(id));
  }

  storedInfo(id) {
    return this.readRecord(recordKey(id, "info"), partitionInfoSchema);
  }

  infoNamed(name) {
    return read(this.#node, "member?.partitions")?.aboutNamed(name);
  }

  stopScrubbing() {
    // The first release has no scrubber.
  }

  get #loaded() {
    return read(this.#node, "member?.partitions.awake");
  }
}
