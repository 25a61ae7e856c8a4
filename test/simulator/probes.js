/** Watches the shipped code by wrapping some of its methods, so that it needs no hooks of its own for tests. */
import { Local } from "#dist/server/local.js";
import { StateMachine } from "#dist/kv/machine.js";
import { nameOf } from "#dist/protocol/ballot.js";
import { Leader } from "#dist/protocol/leader.js";
import { PartitionContext } from "#dist/server/partition/context.js";
import { Host } from "#dist/server/partition/host.js";
import { PartitionStorage } from "#dist/server/partition/storage.js";
import { Writes } from "#dist/server/partition/writes.js";
import { describeMessage } from "./trace.js";

let world;
/** Only a node's steps are watched. One that was killed in the middle of a step ends it, but no one can see that. */
const isAlive = () => world.scheduler.current?.dead === false;

function wrap({ prototype }, method, around) {
  const original = prototype[method];
  prototype[method] = function (a, b, c) {
    return isAlive() ? around(this, () => original.call(this, a, b, c), a, b) : original.call(this, a, b, c);
  };
}

function install() {
  let isOriginal = false;
  wrap(Writes, "propose", (writes, proceed) => {
    isOriginal = true;
    return proceed();
  });
  wrap(Leader, "propose", (leader, proceed, values) => {
    world.safety.proposed(leader.term, leader.last + 1, values, isOriginal);
    isOriginal = false;
    proceed();
  });
  wrap(StateMachine, "apply", (machine, proceed, value) => {
    proceed();
    if (isAlive()) world.safety.applied(machine, value);
  });
  wrap(PartitionContext, "send", (context, proceed, to, message) => {
    const from = context.local.name;
    world.trace?.(from, `-> ${nameOf(to).padEnd(3)} #${context.birth.id} ${describeMessage(message)}`);
    world.safety.sent(context, to, message);
    const fate = world.onMessage({ from, to: nameOf(to), id: context.birth.id, message }) ?? true;
    for (const delayMs of fate === true ? [0] : fate || []) {
      if (delayMs === 0) proceed();
      else world.scheduler.after(delayMs, proceed, world.scheduler.current);
    }
  });
  wrap(PartitionContext, "sendSynced", (context, proceed, to, message) => {
    world.safety.answered(context, to, message);
    proceed();
  });
  wrap(PartitionContext, "count", (context, proceed, event) => {
    world.safety.counted(context, event);
    proceed();
  });
  wrap(PartitionStorage, "put", (storage, proceed) => {
    world.safety.stored(storage.about.birth, world.scheduler.current?.machine);
    proceed();
  });
  wrap(Local, "follow", (local, proceed, roster) => {
    world.noteRoster(roster);
    proceed();
  });
  wrap(Host, "sleep", (host, proceed) => {
    world.safety.slept(host);
    return proceed();
  });
}

export function attachProbes(next) {
  if (!world) install();
  world = next;
}
