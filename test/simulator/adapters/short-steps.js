/**
 * Checks that a short step leaves nothing undone. After some of them it runs an empty full step, which must have no
 * effect. It leaves most alone, so that a missing tick still shows as a stall.
 */
import { PartitionContext } from "#dist/partition/partition-context.js";
import { PartitionReplica } from "#dist/partition/partition-replica.js";
import { probe, world } from "../probes.js";
import { Violation } from "../violation.js";
import { read } from "./read.js";

const effects = ["send", "sendSynced", "acknowledgeOwn", "proposeSoon", "soon", "after", "background", "count"];

/** The names of the context's methods that `action` calls. */
function effectsOf(context, action) {
  const called = [];
  for (const name of effects) {
    context[name] = (...given) => (called.push(name), PartitionContext.prototype[name].apply(context, given));
  }
  action();
  // V8 keeps an object's fast layout only if its properties are deleted from the last to the first.
  for (const name of effects.toReversed()) delete context[name];
  return called;
}

function checkAfter(replica, proceed) {
  const wasSteady = read(replica, "isSteady");
  proceed();
  if (!wasSteady || !replica.isSteady) return;
  if (!read(replica, "paxos.isSteady")) throw new Violation("a short step has left Paxos with work to advance");
  // A full step would apply the slots that a follower has deferred.
  if (read(replica, "paxos.log.stateSlot") < read(replica, "paxos.log.applied")) return;
  // A key may come due at any step.
  if (Math.floor(world.scheduler.nowMs) % 8 !== 0 || read(replica, "paxos.log.machine.head.nextExpiryMs") !== null)
    return;
  const called = effectsOf(replica.context, () => PartitionReplica.prototype.step.call(replica, () => undefined));
  if (called.length > 0 || !replica.isSteady)
    throw new Violation(`a full step after a short one had work to do: ${called.join(", ") || "it is not steady"}`);
}

export function installShortStepProbes() {
  for (const method of ["receive", "submit", "propose", "acknowledgeOwn"]) probe(PartitionReplica, method, checkAfter);
}
