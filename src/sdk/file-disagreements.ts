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

/** Of more different files than this, the rest are named without their differences. */
const fetchedMax = 16;
const unfetched = "its rules, round-trip times or repairAfterMs may differ, and could not be fetched";

/** The nodes that run with the same settings. */
interface Group {
  nodes: string[];
  settings: FileSettings | undefined;
}

function grouped<Item>(items: Iterable<Item>, keyOf: (item: Item) => string): Item[][] {
  const groups = new Map<string, Item[]>();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.get(key)?.push(item)) groups.set(key, [item]);
  }
  return [...groups.values()];
}

/** Joins the disagreements that say the same, and drops those that say nothing. */
function merged(all: FileDisagreement[]): FileDisagreement[] {
  const telling = all.filter(({ differences }) => differences.length > 0);
  return grouped(telling, ({ kind, differences }) => JSON.stringify([kind, differences])).flatMap((same) =>
    same[0] ? { ...same[0], nodes: same.flatMap(({ nodes }) => nodes) } : [],
  );
}

async function fetchSettings(session: Session, nodes: string[], patienceMs: number): Promise<FileSettings | undefined> {
  for (const node of [...nodes, ...nodes].slice(0, 2)) {
    const answer = await session.ask(node, { type: "status", withSettings: true }, patienceMs);
    if (answer?.type === "status" && answer.file?.settings) return answer.file.settings;
  }
  return undefined;
}

/** Holds the others against the largest group, which is the likeliest to be right. */
function betweenPeers(groups: Group[]): FileDisagreement[] {
  const usual = groups.find(({ settings }) => settings) ?? groups[0];
  const places = ["there", `at ${usual?.nodes[0] ?? ""}`] as const;
  return groups
    .filter((group) => group !== usual)
    .map(({ nodes, settings }) => ({
      kind: "peers",
      nodes,
      differences:
        settings && usual?.settings
          ? summarizeDifferences(settingDifferences(settings, usual.settings, places))
          : [unfetched],
    }));
}

function withGiven(given: ClusterConfig, groups: Group[], { wire }: Session): FileDisagreement[] {
  const ofCluster = [
    ...(given.name === wire.clusterName ? [] : [`the file names cluster ${given.name}, not ${wire.clusterName}`]),
    ...memberDifferences(given, wire.topology),
  ];
  const own = settingsOf(given);
  return [
    { kind: "given", nodes: [], differences: summarizeDifferences(ofCluster) },
    ...groups.map(({ nodes, settings }): FileDisagreement => {
      const differences = settings && settingDifferences(own, settings, ["in the file", "at the nodes"]);
      return { kind: "given", nodes, differences: differences ? summarizeDifferences(differences) : [unfetched] };
    }),
  ];
}

/** `reports` are by node. The nodes are asked again only if their digests differ, or a file is `given` to compare too. */
export async function findDisagreements(
  session: Session,
  reports: [string, FileReport][],
  given: ClusterConfig | undefined,
  patienceMs: number,
): Promise<FileDisagreement[]> {
  const alike = grouped(reports, ([, { digest }]) => digest).sort((a, b) => b.length - a.length);
  const groups = await Promise.all(
    alike.map(async (same, index): Promise<Group> => {
      const nodes = same.map(([node]) => node);
      const isNeeded = (alike.length > 1 || given !== undefined) && index < fetchedMax;
      return { nodes, settings: isNeeded ? await fetchSettings(session, nodes, patienceMs) : undefined };
    }),
  );
  const ofNodes = (["unreadable", "edited", "members"] as const).flatMap((kind) =>
    reports.map(([node, report]) => ({ kind, nodes: [node], differences: report[kind] })),
  );
  return merged([...ofNodes, ...betweenPeers(groups), ...(given ? withGiven(given, groups, session) : [])]);
}
