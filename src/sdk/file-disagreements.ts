/** Works out from the nodes' reports where their cluster files disagree. */
import type { ClusterConfig } from "../model/cluster-config.js";
import {
  memberDifferences,
  settingDifferences,
  settingsOf,
  summarizeDifferences,
  type FileSettings,
} from "../cluster/file/differences.js";
import type { FileReport } from "../wire/file-report.js";
import type { Session } from "./session.js";
import type { FileDisagreement } from "./types.js";

/** The settings of at most this many different files are fetched. The others are listed without their differences. */
const fetchedMax = 16;
const notFetched = "its rules, round-trip times or repairAfterMs may differ, and could not be fetched";

/** The nodes that run with the same settings. */
interface SettingsGroup {
  nodes: string[];
  settings: FileSettings | undefined;
}

function groupBy<Item>(items: Iterable<Item>, keyOf: (item: Item) => string): Item[][] {
  const groups = new Map<string, Item[]>();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.get(key)?.push(item)) groups.set(key, [item]);
  }
  return [...groups.values()];
}

/** Merges the disagreements that have the same differences, and drops those that have none. */
function mergeEqual(all: FileDisagreement[]): FileDisagreement[] {
  const nonEmpty = all.filter(({ differences }) => differences.length > 0);
  return groupBy(nonEmpty, ({ kind, differences }) => JSON.stringify([kind, differences])).flatMap((same) =>
    same[0] ? { ...same[0], nodes: same.flatMap(({ nodes }) => nodes) } : [],
  );
}

async function fetchSettings(session: Session, nodes: string[], timeoutMs: number): Promise<FileSettings | undefined> {
  for (const node of [...nodes, ...nodes].slice(0, 2)) {
    const answer = await session.ask(node, { type: "status", withSettings: true }, timeoutMs);
    if (answer?.type === "status" && answer.file?.settings) return answer.file.settings;
  }
  return undefined;
}

/** Compares each group with the largest whose settings are known, which is the likeliest to be right. */
function compareGroups(groups: SettingsGroup[]): FileDisagreement[] {
  const reference = groups.find(({ settings }) => settings) ?? groups[0];
  const places = ["there", `at ${reference?.nodes[0] ?? ""}`] as const;
  return groups
    .filter((group) => group !== reference)
    .map(({ nodes, settings }) => ({
      kind: "peers",
      nodes,
      differences:
        settings && reference?.settings
          ? summarizeDifferences(settingDifferences(settings, reference.settings, places))
          : [notFetched],
    }));
}

function compareWithGiven(given: ClusterConfig, groups: SettingsGroup[], { connection }: Session): FileDisagreement[] {
  const ofCluster = [
    ...(given.name === connection.clusterName
      ? []
      : [`the file names cluster ${given.name}, not ${connection.clusterName}`]),
    ...memberDifferences(given, connection.topology),
  ];
  const own = settingsOf(given);
  return [
    { kind: "given", nodes: [], differences: summarizeDifferences(ofCluster) },
    ...groups.map(({ nodes, settings }): FileDisagreement => {
      const differences = settings && settingDifferences(own, settings, ["in the file", "at the nodes"]);
      return { kind: "given", nodes, differences: differences ? summarizeDifferences(differences) : [notFetched] };
    }),
  ];
}

/**
 * Finds the disagreements from each node's report. It fetches the nodes' full settings only if their digests differ, or
 * if a file is `given` to compare.
 */
export async function findDisagreements(
  session: Session,
  reports: [string, FileReport][],
  given: ClusterConfig | undefined,
  timeoutMs: number,
): Promise<FileDisagreement[]> {
  const alike = groupBy(reports, ([, { digest }]) => digest).sort((a, b) => b.length - a.length);
  const groups = await Promise.all(
    alike.map(async (same, index): Promise<SettingsGroup> => {
      const nodes = same.map(([node]) => node);
      const isNeeded = (alike.length > 1 || given !== undefined) && index < fetchedMax;
      return { nodes, settings: isNeeded ? await fetchSettings(session, nodes, timeoutMs) : undefined };
    }),
  );
  const ofNodes = (["unreadable", "edited", "members"] as const).flatMap((kind) =>
    reports.map(([node, report]) => ({ kind, nodes: [node], differences: report[kind] })),
  );
  return mergeEqual([...ofNodes, ...compareGroups(groups), ...(given ? compareWithGiven(given, groups, session) : [])]);
}
