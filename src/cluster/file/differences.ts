/** Says in words how two cluster files differ, or a file and the cluster's members. Everything here is a pure function. */
import { z } from "zod";
import { nameOf } from "../../model/node-id.js";
import { quote } from "../../base/text.js";
import { machineInFile, type ClusterConfig } from "../../model/cluster-config.js";
import type { PolicyRule } from "../../model/policy.js";
import { choicesText, ruleSchema } from "../policy-rules.js";
import { zonesOf, zonesSchema, type Topology, type Zones } from "../topology.js";

/** What a running node takes from its cluster file, and all nodes should agree on. */
export const fileSettingsSchema = z.object({
  zones: zonesSchema,
  rules: z.array(ruleSchema),
  /** Null means never. It is absent for a node whose release does not report it. */
  repairAfterMs: z.number().nullable().optional(),
});
export type FileSettings = z.infer<typeof fileSettingsSchema>;

/** How messages refer to the two sides, such as "in the file" and "at the node". */
export type SideLabels = readonly [string, string];

const shownMax = 5;
const differenceLengthMax = 500;

export function settingsOf(config: ClusterConfig): FileSettings {
  const { partitions: rules, repairAfterMs } = config;
  return { zones: zonesOf(config), rules, repairAfterMs: repairAfterMs === Infinity ? null : repairAfterMs };
}

/** The first few differences, each cut to a length that can be read, and a count of the rest. */
export function summarizeDifferences(differences: string[]): string[] {
  const cut = (text: string): string =>
    text.length > differenceLengthMax ? `${text.slice(0, differenceLengthMax).toWellFormed()}...` : text;
  const rest = differences.length - shownMax;
  return [...differences.slice(0, shownMax).map(cut), ...(rest > 0 ? [`and ${rest} more`] : [])];
}

function differenceOf(what: string, a: string | number, b: string | number, [here, there]: SideLabels): string[] {
  return a === b ? [] : [`${what} is ${a} ${here}, and ${b} ${there}`];
}

function ruleDifferences(a: PolicyRule[], b: PolicyRule[], labels: SideLabels): string[] {
  // Of two rules with one pattern, the second is never used.
  const textsOf = (rules: PolicyRule[]): Map<string, string> => {
    const texts = new Map<string, string>();
    for (const rule of rules) if (!texts.has(rule.match)) texts.set(rule.match, choicesText(rule));
    return texts;
  };
  const [ofA, ofB] = [textsOf(a), textsOf(b)];
  const differences = [...new Set([...ofA.keys(), ...ofB.keys()])].flatMap((match) =>
    differenceOf(`the rule for ${quote(match)}`, ofA.get(match) ?? "missing", ofB.get(match) ?? "missing", labels),
  );
  if (differences.length > 0) return differences;
  const [orderOfA, orderOfB] = [[...ofA.keys()], [...ofB.keys()]];
  const position = orderOfA.findIndex((match, index) => match !== orderOfB[index]);
  if (position < 0) return [];
  const what = `the order of the rules differs: number ${position + 1}`;
  return differenceOf(what, quote(orderOfA[position] ?? ""), quote(orderOfB[position] ?? ""), labels);
}

/** Compares the round-trip times of the pairs of zones that both sides have. */
export function roundTripDifferences(a: Zones, b: Zones, labels: SideLabels): string[] {
  const inB = new Map(b.map(({ name }, index) => [name, index]));
  return a.flatMap((from, row) =>
    a.flatMap((to, column) => {
      const other = b[inB.get(from.name) ?? -1]?.rttMs[inB.get(to.name) ?? -1];
      const own = from.rttMs[column];
      if (column <= row || other === undefined || own === other) return [];
      return differenceOf(
        `the round trip between ${from.name} and ${to.name}`,
        `${own ?? 0} ms`,
        `${other} ms`,
        labels,
      );
    }),
  );
}

/**
 * Compares all settings but the lists of nodes. Commands change those, so `memberDifferences` compares them with the
 * cluster's members instead.
 */
export function settingDifferences(a: FileSettings, b: FileSettings, labels: SideLabels): string[] {
  const isKnown = a.repairAfterMs !== undefined && b.repairAfterMs !== undefined;
  return [
    ...ruleDifferences(a.rules, b.rules, labels),
    ...(isKnown ? differenceOf("repairAfterMs", a.repairAfterMs ?? "never", b.repairAfterMs ?? "never", labels) : []),
    ...roundTripDifferences(a.zones, b.zones, labels),
  ];
}

/** What would change if `node`, which is in `zone` and runs with `running` were started again on `edited`. */
export function editDifferences(edited: ClusterConfig, running: ClusterConfig, zone: string, node = ""): string[] {
  const labels = ["in the file", "at the node"] as const;
  const serversOf = ({ zones }: ClusterConfig): string | undefined =>
    zones
      .find(({ name }) => name === zone)
      ?.nats.toSorted()
      .join();
  const machineOf = (config: ClusterConfig): string => machineInFile(config, node) ?? "missing";
  const [servers, serversInUse] = [serversOf(edited), serversOf(running)];
  return [
    ...differenceOf("the cluster's name", edited.name, running.name, labels),
    ...settingDifferences(settingsOf(edited), settingsOf(running), labels),
    ...differenceOf(`the machine of ${node}`, machineOf(edited), machineOf(running), labels),
    ...differenceOf("localRttMs", edited.localRttMs, running.localRttMs, labels),
    ...(servers === undefined || servers === serversInUse ? [] : [`the NATS servers of zone ${zone} have changed`]),
  ];
}

/** Compares a file's nodes with the cluster's members. A member that is leaving may be in the file or not. */
export function memberDifferences({ zones }: Pick<ClusterConfig, "zones">, topology: Topology): string[] {
  const listed = new Map(zones.flatMap(({ name, nodes }) => nodes.map((node) => [node, name] as const)));
  const members = new Map([...topology.barred, ...topology.nodes].map((node) => [nameOf(node), topology.zoneOf(node)]));
  const surplus = zones.flatMap(({ name: zone, nodes }) => {
    if (!topology.sizes.has(zone)) return [`zone ${zone} is in the file, but not in the cluster`];
    return nodes.flatMap((node) => {
      const home = members.get(node);
      if (home === undefined) return [`${node} is in the file, but is not a member`];
      return differenceOf(node, `in zone ${zone}`, `in zone ${home}`, ["in the file", "in the cluster"]);
    });
  });
  const missing = topology.zones.flatMap((zone) => {
    const staying = topology.nodesIn(zone).map(nameOf);
    if (staying.length > 0 && !zones.some(({ name }) => name === zone))
      return [`zone ${zone} is in the cluster, but not in the file`];
    return staying.filter((node) => !listed.has(node)).map((node) => `${node} is a member, but is not in the file`);
  });
  return [...surplus, ...missing];
}
