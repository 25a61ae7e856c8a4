/**
 * The steps of a node that the simulator observes, in terms that hold for every build. An adapter's probes call these, and
 * they pass each step on to the checks. `proceed` performs the step. `copy` is `{ self, info }`: the node's id, and what
 * the node knows of the partition, in the stored form `{ birth, view }`.
 */
import { nameOf } from "#dist/model/node-id.js";
import { SimulatedDisk } from "./disk.js";
import { isAlive, probe, world } from "./probes.js";
import { describeMessage } from "./trace.js";

export const currentMachine = () => world.scheduler.current.machine;

/** Whether the next slots to be proposed are made of new commands, and not inherited from an earlier leader. */
let isOriginal = false;

/** A leader turns commands into the value of a slot. */
export function proposeCommands(proceed) {
  isOriginal = true;
  proceed();
}

/** `findId` gives the partition's id. A build without rule 18 need not pass it. */
export function proposeSlots(proceed, term, firstSlot, values, findId) {
  world.safety.steps.propose(currentMachine().id, term, firstSlot, values, isOriginal, findId?.());
  world.versions.proposed(currentMachine(), values);
  isOriginal = false;
  proceed();
}

/** A copy has applied `value`, and its state now has `head`. */
export function applied(descriptor, head, value) {
  if (isAlive()) world.safety.applied(descriptor, head, value);
}

/** A copy has written a checkpoint or installed a snapshot: `{ id, generation, slot }`. A damaged copy has no `id`. */
export function saved(checkpoint) {
  if (isAlive() && checkpoint.id !== undefined) world.safety.saved(checkpoint);
}

/** A member gets a request. `intercept(check)` must make its answer pass through `check`, which returns it. */
export function serve(proceed, request, intercept) {
  if (request.type === "read" || request.type === "list") {
    const check = world.safety.asked(currentMachine().name, request);
    intercept((answer) => {
      if (isAlive()) check(answer);
      return answer;
    });
  }
  proceed();
}

/** A node sends a Paxos message, which `world.onMessage` may lose, delay or repeat. */
export function send(proceed, copy, to, message) {
  const from = nameOf(copy.self);
  const { id } = copy.info.birth;
  world.trace?.(from, `-> ${nameOf(to).padEnd(3)} #${id} ${describeMessage(message)}`);
  world.safety.sent(copy, to, message);
  const delivery = world.onMessage({ from, to: nameOf(to), id, message }) ?? true;
  const { current } = world.scheduler;
  const sendAfter = (delayMs) => world.scheduler.after(delayMs, proceed, current);
  if (typeof delivery === "function") return delivery(() => sendAfter(0));
  for (const delayMs of delivery === true ? [0] : delivery || []) {
    if (delayMs === 0) proceed();
    else sendAfter(delayMs);
  }
}

/** A node has decided on a Paxos message, which it will `send` once its disk has synced. */
export function sendAfterSync(proceed, copy, to, message) {
  world.safety.steps.answered(copy, to, message);
  proceed();
}

/** A leader's own acceptor has taken a proposal. `whenSynced(action)` must run `action` once that is on disk. */
export function acceptOwn(copy, accepted, whenSynced) {
  world.safety.steps.answered(copy, copy.self, accepted);
  whenSynced(() => isAlive() && world.safety.sent(copy, copy.self, accepted));
}

/** An elector, whose state is `before`, gets a poll. */
export function handlePoll(proceed, poll, before) {
  world.safety.steps.handlePoll(proceed, poll, before);
}

/** An acceptor has agreed to drop its copy. */
export function dropCopy(copy, gcBallot) {
  world.safety.steps.dropCopy(copy, gcBallot);
}

/** A node has decided on `answer`, if any, to a request of `holder` for support. */
export function support(holder, answer) {
  if (answer) world.safety.steps.support.given(currentMachine().id, holder, answer);
}

/** That start of a node says that it will never read again. */
export function releaseSupport(boot) {
  world.safety.steps.support.released(currentMachine().id, boot);
}

/** A partition counts an event for the metrics. */
export function count(proceed, copy, event) {
  world.safety.counted(copy, event);
  proceed();
}

/** A node stores a row of a partition's log or state. */
export function storeRow(proceed, info) {
  world.safety.stored(info.birth, currentMachine());
  proceed();
}

export function updateMembership(proceed, membership) {
  world.noteMembership(membership);
  proceed();
}

/** A node is about to unload an idle partition. `replica` is the adapter's view of it. */
export function unload(proceed, replica) {
  world.safety.unloading(replica);
  proceed();
}

/** A node or a client has cut an encoded message into frames. */
export function framed(body, frames) {
  if (currentMachine()) world.versions.sent(currentMachine(), body, frames);
}

/** Where this checkout's node stands in for the first release, it must claim to know only version 1. */
export function sendToPeer(proceed, item) {
  if (currentMachine().isOld && item.answer?.clusterVersionMax) item.answer = { ...item.answer, clusterVersionMax: 1 };
  proceed();
}

/** The simulated disk is the same for every build, so it needs no adapter. */
export function installDiskProbes() {
  probe(SimulatedDisk, "commit", (disk, proceed, writes) => {
    world.versions.committed(currentMachine(), writes);
    proceed();
  });
  probe(SimulatedDisk, "raiseFormat", (disk, proceed) => {
    world.versions.raisedFormat(currentMachine());
    proceed();
  });
}
