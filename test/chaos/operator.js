import { caller } from "./workload.js";

/** A change may be refused while another is under way, or because its node has stopped being a replica. */
const refusals = ["CONFLICT", "INVALID_ARGUMENT"];

/** Moves leaders, data and electorates about until `signal` aborts, and keeps `leaders` current for the nemesis. */
export async function runOperator({ client, config, partitions, leaders, journal, chance, signal }) {
  const zones = config.zones.map(({ name }) => name);
  const nodes = config.zones.flatMap((zone) => zone.nodes);
  const mortal = partitions.filter((partition) => partition.mortal);

  for (const kind of chance.deck(["moveTo", "handoff", "elect", "moveLeaderZone", "moveTo", "handoff", "destroy"])) {
    await chance.pause(200, 1500, signal);
    if (signal.aborted) return;
    const { name } = chance.pick(kind === "destroy" ? mortal : partitions);
    if (kind === "destroy") {
      journal.note(kind, name);
      await caller(journal, "operator", client, name)("destroy");
      continue;
    }

    const partition = client.partition(name);
    const { result: before } = await journal.attempt({ partition: name, kind: "describe" }, () => partition.describe());
    if (before !== undefined) leaders.set(name, before.leader);
    const replicas = before?.intents.at(-1)?.nodes ?? nodes;
    const target = chance.pick({ moveTo: zones, moveLeaderZone: zones, handoff: replicas, elect: nodes }[kind]);
    journal.note(kind, `${name} to ${target}`);
    const change = () => partition[kind](target, { timeoutMs: 6000 });
    const { result, outcome, problem } = await journal.attempt({ partition: name, kind, codes: refusals }, change);
    journal.note(`${kind} ended`, `${name}: ${outcome}${problem === undefined ? "" : `, ${problem}`}`);
    if (result !== undefined) leaders.set(name, result.leader);
  }
}
