import { caller } from "./workload.js";

/** Moves leaders, data and electorates about until `signal` aborts, and keeps `leaders` current for the nemesis. */
export async function runOperator({ client, config, partitions, leaders, recorder, random, signal }) {
  const zones = config.zones.map(({ name }) => name);
  const nodes = config.zones.flatMap((zone) => zone.nodes);
  const candidates = {
    destroy: partitions.filter(({ mayBeDestroyed }) => mayBeDestroyed),
    moveLeaderZone: partitions.filter(({ policy }) => !["delegate", "majority"].includes(policy.election)),
  };

  for (const kind of random.shuffledCycle([
    "moveTo",
    "handoff",
    "elect",
    "moveLeaderZone",
    "moveTo",
    "handoff",
    "destroy",
  ])) {
    await random.pause(500, 3000, signal);
    if (signal.aborted) return;
    const { name, mayBeDestroyed } = random.pick(candidates[kind] ?? partitions);
    if (kind === "destroy") {
      recorder.note(kind, name);
      await caller(recorder, `${client.zone}.operator`, client, name)("destroy");
      continue;
    }

    const partition = client.partition(name);
    const { result: before } = await recorder.attempt({ partition: name, kind: "describe" }, () =>
      partition.describe(),
    );
    if (before !== undefined) leaders.set(name, before.leader);
    const replicas = before?.intents.at(-1)?.nodes ?? nodes;
    const successors = random.pick([replicas, nodes]);
    const target = random.pick({ moveTo: zones, moveLeaderZone: zones, handoff: successors, elect: nodes }[kind]);
    // A change is refused while another is under way, and so is one to a partition that has just been destroyed.
    // So is one that names a node which is leaving, or has lost its disk.
    const codes =
      mayBeDestroyed || kind === "handoff" || kind === "elect" ? ["CONFLICT", "INVALID_ARGUMENT"] : ["CONFLICT"];
    recorder.note(kind, `${name} to ${target}`);
    const change = () => partition[kind](target, { timeoutMs: 6000 });
    const { result, outcome, problem } = await recorder.attempt({ partition: name, kind, codes }, change);
    recorder.note(`${kind} ended`, `${name}: ${outcome}${problem === undefined ? "" : `, ${problem}`}`);
    if (result !== undefined) leaders.set(name, result.leader);
  }
}
