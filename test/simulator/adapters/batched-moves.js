/**
 * Shows the checks a batched move (rule 29) as the Paxos messages that it stands for. So its every step must pass the same
 * guards as those of a loaded partition.
 */
import { nameOf } from "#dist/model/node-id.js";
import { IdleCopy, SilentContext } from "#dist/partition/batched-moves/idle-copy.js";
import { messagesFor } from "#dist/partition/batched-moves/steps.js";
import { nodesOf } from "#dist/paxos/quorums.js";
import * as hooks from "../hooks.js";
import { probe, world } from "../probes.js";
import { read } from "./read.js";

const keyOf = (ballot, step, id) => `${ballot} ${step} ${id}`;

/** By process, and then by ballot, step and partition: the answers that its `moveStepTaken` will stand for. */
const unsent = new WeakMap();
/** By a mover's copy: its term, from the step `accept` on. */
const terms = new WeakMap();

export const idleCopyOf = (adapter, id) => read(adapter, "partitions.idleCopies.open").get(id)?.copy;
export const termOf = (copy) => terms.get(copy);

function unsentAnswers() {
  const { current } = world.scheduler;
  if (!unsent.has(current)) unsent.set(current, new Map());
  return unsent.get(current);
}

export function installBatchedMoveProbes(copyOf) {
  let answers;
  probe(IdleCopy, "take", (copy, proceed, { ballot, step, entry }) => {
    answers = [];
    if (proceed()) unsentAnswers().set(keyOf(ballot, step, entry.id), answers);
    world.safety.leftAtSlot(copyOf(read(copy, "context")), read(copy, "paxos.log.applied"));
  });
  probe(IdleCopy, "takeTerm", (copy, proceed) => {
    proceed();
    world.safety.ledWhileIdle(copyOf(read(copy, "context")), read(copy, "paxos.log.applied"));
  });
  probe(SilentContext, "sendSynced", (context, proceed, to, message) => {
    answers.push([copyOf(context), message]);
    hooks.sendAfterSync(proceed, copyOf(context), to, message);
  });
}

function beginTerm(copy, { ballot, route, entry }) {
  const { id, chosen, value } = entry;
  const term = { ballot, turn: 0, intent: route.to };
  const machine = hooks.currentMachine();
  terms.set(copy, term);
  world.safety.steps.propose(machine.id, term, chosen + 1, [], false, id);
  if (!value) return;
  world.safety.steps.propose(machine.id, term, chosen + 1, [value], true, id);
  world.versions.proposed(machine, [value]);
}

/** A node sends `item` to a peer or to itself. `world.onMoveStep` may lose it. */
export function sendMoveItem(proceed, to, item, copyOf) {
  const { id: mover, name: from, adapter } = hooks.currentMachine();
  const { ballot, step } = item;
  world.trace?.(
    from,
    `-> ${nameOf(to).padEnd(3)} ${item.kind} ${step} #${item.ids ?? item.entries.map(({ id }) => id)}`,
  );
  world.safety.steps.beginBatch(ballot);
  for (const id of item.ids ?? [])
    for (const [copy, answer] of unsentAnswers().get(keyOf(ballot, step, id))) world.safety.sent(copy, to, answer);
  for (const entry of item.entries ?? []) {
    const copy = idleCopyOf(adapter, entry.id);
    const instruction = { ...item, mover, route: item.routes[entry.route], entry };
    const replicas = nodesOf(instruction.route.to);
    if (step === "accept" && replicas.includes(to) && !terms.has(copy)) beginTerm(copy, instruction);
    for (const message of messagesFor(to, instruction)) world.safety.sent(copyOf(copy.context), to, message);
    const relinquish = { type: "relinquish", term: { ballot, turn: 1, chosen: entry.chosen }, open: [] };
    if (entry.leader?.[0] === to) world.safety.sent(copyOf(copy.context), to, relinquish);
  }
  if (world.onMoveStep({ from, to: nameOf(to), item }) !== false) proceed();
}
