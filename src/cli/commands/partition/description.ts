/** Formats a partition's description for people. */
import type { PartitionDescription, Policy } from "../../../sdk/types.js";
import { formatCount, quote } from "../../../base/text.js";
import { tableLines, type Row } from "../../output/table.js";

export function leaderSentence({ name, leader, zone }: PartitionDescription): string {
  return `Partition ${quote(name)} is led by ${leader} in ${zone}.`;
}

export function policyRows(policy: Policy): Row[] {
  return [
    ["Node failures", policy.nodeFailures],
    ["Zone failures", policy.zoneFailures],
    ["Election", policy.election],
    ["Placement", policy.placement],
    ["Reads", policy.reads],
    ["Allowed zones", policy.zones?.join(", ") ?? "all"],
    ["Mirrors", policy.mirrors.join(", ") || "none"],
    ...(policy.historyMs ? [["History", `${policy.historyMs / 1000} s`]] : []),
  ];
}

export function descriptionLines(description: PartitionDescription): string[] {
  const { name, id, leader, zone, leaderZones, electors, revision, slot, keys, bytes, move, lastMove } = description;
  const facts: Row[] = [
    ["Partition", `${name} (id ${id})`],
    ["Leader", `${leader} in ${zone}`],
    ["Leader Zone", `${leaderZones.join(", ")} (${electors.join(", ")})`],
    ...description.intents.map(({ ballot, nodes }) => ["Intent", `${nodes.join(", ")} (ballot ${ballot})`]),
    ["Revision", `${revision} (slot ${slot})`],
    ["Size", `${formatCount(keys, "key")}, ${formatCount(bytes, "byte")}`],
    ...policyRows(description.policy),
  ];
  if (move !== null) facts.push(["Moving", `to ${move.to}: ${move.step}`]);
  if (lastMove !== null)
    facts.push(["Last move", `${lastMove.from} to ${lastMove.to} at ${lastMove.at}: ${lastMove.reason}`]);
  const copies = description.copies.map((copy) => [copy.node, copy.role, copy.slot ?? "unknown"]);
  return [...tableLines(facts), "", ...tableLines([["COPY", "ROLE", "SLOT"], ...copies])];
}
