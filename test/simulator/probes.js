/** Watches the shipped code by wrapping some of its methods, so that it needs no hooks of its own for tests. */
import { KnownCluster } from "#dist/node/known-cluster.js";
import { StateMachine } from "#dist/kv/state-machine.js";
import { nameOf } from "#dist/model/node-id.js";
import { Replication } from "#dist/paxos/replication.js";
import { Log } from "#dist/paxos/log.js";
import { Member } from "#dist/node/member.js";
import { PartitionContext } from "#dist/partition/paxos-host.js";
import { PartitionReplica } from "#dist/partition/partition-replica.js";
import { PartitionStorage } from "#dist/partition/partition-storage.js";
import { Writes } from "#dist/partition/data/writes.js";
import { PeerTransport } from "#dist/node/transport/peer-transport.js";
import { FrameWriter } from "#dist/wire/frames.js";
import { SimulatedDisk } from "./disk.js";
import { describeMessage } from "./trace.js";

let world;
/** Only a node's steps are watched. One that was killed in the middle of a step ends it, but no one can see that. */
const isAlive = () => world?.scheduler.current?.dead === false;
const machineNow = () => world.scheduler.current.machine;

/** Each probe, with how often it has run since the world began. */
const probes = [];

/** Has `around(object, proceed, ...arguments)` run in place of a method. The caller gets what `proceed` gave. */
export function probe(Class, method, around, name = Class.name) {
  const entry = { name, method, around, calls: 0 };
  wrap(Class, entry);
  probes.push(entry);
}

/** Puts the probes on the classes of the same names in another build. */
export function probeAlike(classes) {
  if (probes.length === 0) install();
  for (const { name, method, around } of [...probes])
    if (name in classes) probe(classes[name], method, around, `the released ${name}`);
}

function rethrow(error) {
  throw error;
}

function wrap({ name, prototype }, entry) {
  const { method, around } = entry;
  const original = prototype[method];
  if (typeof original !== "function") throw new Error(`${name} has no method ${method} for the simulator to watch`);
  prototype[method] = function (...given) {
    if (!isAlive()) return original.apply(this, given);
    entry.calls++;
    let result;
    try {
      around(this, () => (result = original.apply(this, given)), ...given);
    } catch (error) {
      // The node may catch this and go on, as it does if its disk fails.
      if (error.name === "Violation") world.scheduler.after(0, () => rethrow(error));
      throw error;
    }
    return result;
  };
}

/** By probe: how often it has run in the present world. */
export function probeCalls() {
  return Object.fromEntries(probes.map(({ name, method, calls }) => [`${name}.${method}`, calls]));
}

/** The probes that `calls`, summed over many runs, shows were never reached. Their checks have seen nothing. */
export function unreachedProbes(calls) {
  return Object.keys(calls).filter((name) => calls[name] === 0);
}

function install() {
  let isOriginal = false;
  probe(Writes, "propose", (writes, proceed) => {
    isOriginal = true;
    proceed();
  });
  probe(Replication, "propose", (leader, proceed, values) => {
    world.safety.proposed(leader.term, leader.lastSlot + 1, values, isOriginal);
    world.versions.proposed(machineNow(), values);
    isOriginal = false;
    proceed();
  });
  probe(StateMachine, "apply", (machine, proceed, value) => {
    proceed();
    if (isAlive()) world.safety.applied(machine, value);
  });
  probe(Log, "checkpoint", (log, proceed) => {
    proceed();
    if (isAlive()) world.safety.saved(log);
  });
  probe(Log, "install", (log, proceed) => {
    const { generation } = log;
    proceed();
    if (isAlive() && log.generation !== generation) world.safety.saved(log);
  });
  probe(Member, "serve", ({ cluster }, proceed, call) => {
    const { request, answer } = call;
    if (request.type === "read" || request.type === "list") {
      const check = world.safety.asked(cluster.name, request);
      call.answer = (given) => {
        if (isAlive()) check(given);
        answer(given);
      };
    }
    proceed();
  });
  probe(PartitionContext, "send", (context, proceed, to, message) => {
    const from = nameOf(context.self);
    world.trace?.(from, `-> ${nameOf(to).padEnd(3)} #${context.descriptor.id} ${describeMessage(message)}`);
    world.safety.sent(context, to, message);
    const fate = world.onMessage({ from, to: nameOf(to), id: context.descriptor.id, message }) ?? true;
    const { current } = world.scheduler;
    const sendAfter = (delayMs) => world.scheduler.after(delayMs, proceed, current);
    if (typeof fate === "function") return fate(() => sendAfter(0));
    for (const delayMs of fate === true ? [0] : fate || []) {
      if (delayMs === 0) proceed();
      else sendAfter(delayMs);
    }
  });
  probe(PartitionContext, "sendSynced", (context, proceed, to, message) => {
    world.safety.answered(context, to, message);
    proceed();
  });
  probe(PartitionContext, "count", (context, proceed, event) => {
    world.safety.counted(context, event);
    proceed();
  });
  probe(PartitionStorage, "put", (storage, proceed) => {
    world.safety.stored(storage.info.birth, world.scheduler.current?.machine);
    proceed();
  });
  probe(KnownCluster, "updateMembership", (cluster, proceed, membership) => {
    world.noteRoster(membership);
    proceed();
  });
  probe(PartitionReplica, "unload", (host, proceed) => {
    world.safety.slept(host);
    proceed();
  });
  installForVersions();
}

function installForVersions() {
  probe(PeerTransport, "send", (post, proceed, to, item) => {
    const machine = machineNow();
    // Where the new node stands in for the older release, it says what that would of the versions that it knows.
    if (machine.isOld && item.answer?.clusterVersionMax) item.answer = { ...item.answer, clusterVersionMax: 1 };
    proceed();
  });
  probe(FrameWriter, "framesOf", (writer, proceed, body) => {
    const frames = proceed();
    if (machineNow()) world.versions.sent(machineNow(), body, frames);
  });
  probe(SimulatedDisk, "commit", (disk, proceed, writes) => {
    world.versions.committed(machineNow(), writes);
    proceed();
  });
  probe(SimulatedDisk, "raiseFormat", (disk, proceed) => {
    world.versions.raisedFormat(machineNow());
    proceed();
  });
}

export function attachProbes(next) {
  if (probes.length === 0) install();
  for (const entry of probes) entry.calls = 0;
  world = next;
}
