import { html } from "./dom.js";
import { counted, formatBytes } from "./format.js";
import { currentIntent, type Partition } from "./model.js";

function row(term: string, tone: string, chips: string[]): HTMLElement[] {
  if (chips.length === 0) return [];
  return [html("dt", "", term), html("dd", "", ...chips.map((chip) => html("span", `chip ${tone}`, chip)))];
}

function figure(amount: string, what: string): HTMLElement {
  return html("p", "", html("b", "", amount), what);
}

/** A partition's description, in the colours of the map. */
export function drawPartitionDetails(partition: Partition): HTMLElement[] {
  const { keys, bytes, revision, leader, leaderZones, intents, copies, policy } = partition;
  const current = currentIntent(partition);
  const others = copies.filter(({ role }) => role !== "leader" && role !== "replica");
  const survives = [
    ...(policy.nodeFailures > 0 ? [`${counted(policy.nodeFailures, "node")} in a zone`] : []),
    ...(policy.zoneFailures > 0 ? [counted(policy.zoneFailures, "zone")] : []),
  ];
  return [
    html(
      "div",
      "figures",
      figure(keys.toLocaleString("en"), keys === 1 ? "key" : "keys"),
      figure(formatBytes(bytes), "of data"),
      figure(revision.toLocaleString("en"), "revision"),
    ),
    html(
      "dl",
      "",
      ...row("Leader", "leader", [leader]),
      ...row("Intent", "intent", current?.nodes ?? []),
      ...intents.flatMap((intent) => (intent === current ? [] : row("Other intent", "copy", intent.nodes))),
      ...row("Leader Zone", "elect", leaderZones),
      ...row(
        "Other copies",
        "copy",
        others.map(({ node, role }) => `${node} ${role}`),
      ),
      ...row("Survives", "", survives.length > 0 ? survives : ["no failure"]),
      ...row("Policy", "", [policy.election, policy.placement === "follow" ? "follows users" : "placed by hand"]),
    ),
  ];
}
