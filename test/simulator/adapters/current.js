/** The adapter for this checkout's node. The simulator's README describes the interface. */
import { unlessDamaged } from "#dist/base/encoding.js";
import { StateMachine } from "#dist/kv/state-machine.js";
import { KnownCluster } from "#dist/node/known-cluster.js";
import { Member } from "#dist/node/member.js";
import { Node } from "#dist/node/node.js";
import { BatchReceiver } from "#dist/node/transport/batch-receiver.js";
import { PeerTransport } from "#dist/node/transport/peer-transport.js";
import { Writes } from "#dist/partition/data/writes.js";
import { PartitionReplica } from "#dist/partition/partition-replica.js";
import { PartitionStorage } from "#dist/partition/partition-storage.js";
import { PartitionContext } from "#dist/partition/partition-context.js";
import { Acceptor } from "#dist/paxos/acceptor.js";
import { Elector } from "#dist/paxos/elector.js";
import { Log } from "#dist/paxos/log.js";
import { NodeLeases } from "#dist/paxos/node-leases.js";
import { Replication } from "#dist/paxos/replication.js";
import { FrameWriter } from "#dist/wire/frames.js";
import * as batches from "../batches.js";
import * as hooks from "../hooks.js";
import { probe } from "../probes.js";
import { idleCopyOf, installBatchedMoveProbes, sendMoveItem, termOf } from "./batched-moves.js";
import { read } from "./read.js";
import { installShortStepProbes } from "./short-steps.js";

const copyOf = (context) => ({ self: read(context, "self"), info: read(context, "storage.info") });

const contextsByPart = new WeakMap();

/** The context of the running node's partition that has `part` at `path`. */
function contextOf(part, path) {
  if (!contextsByPart.has(part)) {
    const partitions = read(hooks.currentMachine().adapter, "partitions");
    const idle = [...read(partitions, "idleCopies.open").values()].map(({ copy }) => copy);
    const replicas = [...read(partitions, "loaded").values(), ...idle];
    const replica = replicas.find((each) => read(each, path) === part);
    contextsByPart.set(part, read(replica, "context"));
  }
  return contextsByPart.get(part);
}

function checkpointOf(log) {
  return { id: read(log, "machine?.descriptor.id"), generation: read(log, "generation"), slot: read(log, "applied") };
}

class CurrentReplica {
  #replica;

  constructor(replica) {
    this.#replica = replica;
  }

  get copy() {
    return copyOf(read(this.#replica, "context"));
  }

  get applied() {
    return read(this.#replica, "paxos.log.applied");
  }

  /** They are read from the disk. A check that meets damage there must not throw it into the node's step. */
  get openSlots() {
    const open = unlessDamaged(() => read(this.#replica, "paxos.log.open")) ?? [];
    return [...open].map(([slot, accepted]) => [slot, read(accepted, "value")]);
  }

  get boot() {
    return read(this.#replica, "context.boot");
  }

  get goal() {
    return read(this.#replica, "paxos.log.machine.head.settings.goal");
  }

  get term() {
    return termOf(this.#replica) ?? read(this.#replica, "paxos.leader?.replication.term");
  }

  get recipients() {
    const copies = read(this.#replica, "paxos.leader.replication.copies");
    return new Map(copies.map((progress) => [read(progress, "node"), { isAcceptor: read(progress, "isAcceptor") }]));
  }
}

export class CurrentNode {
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
    this.node = new Node({ name, config, tuning, clock, random, disk, logger, observer });
  }

  static installProbes() {
    installShortStepProbes();
    installBatchedMoveProbes(copyOf);
    probe(Writes, "propose", (writes, proceed) => hooks.proposeCommands(proceed));
    probe(Replication, "propose", (replication, proceed, values) =>
      hooks.proposeSlots(proceed, read(replication, "term"), read(replication, "lastSlot") + 1, values, () =>
        read(contextOf(replication, "paxos.leader?.replication"), "descriptor.id"),
      ),
    );
    probe(StateMachine, "apply", (machine, proceed, value) => {
      proceed();
      hooks.applied(read(machine, "descriptor"), read(machine, "head"), value);
    });
    probe(Log, "checkpoint", (log, proceed) => {
      proceed();
      hooks.saved(checkpointOf(log));
    });
    probe(Log, "install", (log, proceed) => {
      const before = read(log, "generation");
      proceed();
      if (read(log, "generation") !== before) hooks.saved(checkpointOf(log));
    });
    probe(Log, "beginWith", (log, proceed) => {
      proceed();
      hooks.saved(checkpointOf(log));
    });
    probe(Member, "serve", (member, proceed, call) =>
      hooks.serve(proceed, read(call, "request"), (check) => {
        const answer = read(call, "answer");
        call.answer = (given) => answer(check(given));
      }),
    );
    probe(PartitionContext, "send", (context, proceed, to, message) =>
      hooks.send(proceed, copyOf(context), to, message),
    );
    let answering;
    probe(PartitionContext, "sendSynced", (context, proceed, to, message) =>
      hooks.sendAfterSync(proceed, (answering = copyOf(context)), to, message),
    );
    probe(BatchReceiver, "include", (receiver, proceed, leader, id, accepted) => {
      const entry = read(receiver, "open?.unanswered");
      if (proceed()) batches.included(read(receiver, "open.acknowledgement"), entry, answering, accepted);
    });
    probe(PeerTransport, "acknowledge", (transport, proceed, to, acknowledgement) =>
      batches.acknowledge(proceed, to, acknowledgement, (item) => transport.send(to, item)),
    );
    // The leader's own acknowledgement is no message, but the checks count it like one.
    probe(Acceptor, "accept", (acceptor, proceed, leader) => {
      const accepted = proceed();
      if (!accepted || leader !== hooks.currentMachine().id) return;
      const context = contextOf(acceptor, "paxos.acceptor");
      hooks.acceptOwn(copyOf(context), accepted, (action) => read(context, "storage").whenSynced(action));
    });
    probe(Acceptor, "dropCopy", (acceptor, proceed, leader, gcBallot) => {
      if (proceed()) hooks.dropCopy(copyOf(contextOf(acceptor, "paxos.acceptor")), gcBallot);
    });
    probe(Elector, "handlePoll", (elector, proceed, from, poll) =>
      hooks.handlePoll(proceed, poll, read(elector, "state")),
    );
    probe(NodeLeases, "handleRequest", (leases, proceed, from) => hooks.support(from, proceed()));
    probe(NodeLeases, "release", (leases, proceed) => hooks.releaseSupport(read(proceed(), "boot")));
    probe(PartitionContext, "count", (context, proceed, event) => hooks.count(proceed, copyOf(context), event));
    probe(PartitionStorage, "put", (storage, proceed) => hooks.storeRow(proceed, read(storage, "info")));
    probe(PartitionStorage, "putSlot", (storage, proceed) => hooks.storeRow(proceed, read(storage, "info")));
    probe(KnownCluster, "updateMembership", (cluster, proceed, membership) =>
      hooks.updateMembership(proceed, membership),
    );
    probe(PartitionReplica, "unload", (replica, proceed) => hooks.unload(proceed, new CurrentReplica(replica)));
    probe(FrameWriter, "framesOf", (writer, proceed, body) => hooks.framed(body, proceed()));
    probe(PeerTransport, "send", (transport, proceed, to, item) =>
      item.kind.startsWith("moveStep") ? sendMoveItem(proceed, to, item, copyOf) : hooks.sendToPeer(proceed, item),
    );
  }

  start(bus) {
    this.node.start(bus, bus);
  }

  stop(done) {
    this.node.stop(done);
  }

  get state() {
    return read(this.node, "state");
  }

  get problem() {
    return read(this.node, "problem");
  }

  get isMember() {
    return read(this.node, "member") !== undefined;
  }

  get isLeading() {
    return read(this.node, "status.leading") > 0;
  }

  get clusterVersion() {
    return read(this.node, "member?.cluster.clusterVersion");
  }

  get zoneSizes() {
    return read(this.node, "member.cluster.topology.sizes");
  }

  get rows() {
    return read(this.node, "store");
  }

  readRecord(key, schema) {
    return this.node.store.readRecord(key, schema);
  }

  /** For scenarios, which run on this build only. It is no part of the interface. */
  get partitions() {
    return read(this.node, "member?.partitions");
  }

  get loadedCount() {
    return this.#loaded?.size ?? 0;
  }

  get replicas() {
    return [...(this.#loaded?.values() ?? [])].map((replica) => new CurrentReplica(replica));
  }

  replica(id) {
    return new CurrentReplica(this.#loaded.get(id) ?? idleCopyOf(this, id));
  }

  storedInfo(id) {
    return this.partitions.table.storedInfoOf(id);
  }

  infoNamed(name) {
    return this.partitions?.router.infoNamed(name);
  }

  stopScrubbing() {
    this.partitions?.scrubber.close();
  }

  get #loaded() {
    return read(this.node, "member?.partitions.loaded");
  }
}
