/** What `dpaxos dev` prints once its cluster serves. */
import { basename, join, relative } from "node:path";
import { formatCount } from "../../../base/text.js";
import { defaultDir, defaultPort } from "../../../testbed/defaults.js";
import type { Testbed } from "../../../testbed/testbed.js";
import { tableLines } from "../../output/table.js";

/** A testbed of either kind. */
export type RunningTestbed = Pick<
  Testbed,
  "config" | "dir" | "nonMembers" | "writeLatencies" | "natsUrls" | "httpUrl" | "redisUrl" | "stop"
> &
  Partial<Pick<Testbed, "security">>;

export function startupMessage(
  testbed: RunningTestbed,
  { dir, port, delay, embedded }: { dir: string; port: number; delay: boolean; embedded: boolean },
): string[] {
  const { name, zones } = testbed.config;
  const nodeCount = zones.reduce((sum, zone) => sum + zone.nodes.length, 0);
  const rows = zones.map((zone) => {
    const latency = testbed.writeLatencies.get(zone.name);
    const write = latency !== undefined && "latencyMs" in latency ? `${latency.latencyMs.toFixed(1)} ms` : "failed";
    const [server = "", ...otherServers] = testbed.natsUrls(zone.name);
    return [
      zone.name,
      zone.nodes.length,
      server + (otherServers.length > 0 ? ` and ${otherServers.length} more` : ""),
      write,
    ];
  });
  const warnings = [
    ...testbed.nonMembers.map((problem) => `${problem}.`),
    ...[...testbed.writeLatencies].flatMap(([zone, latency]) =>
      "problem" in latency ? [`The write in ${zone} failed: ${latency.problem}`] : [],
    ),
  ];

  const [first, last] = [zones[0], zones.at(-1)];
  const program = basename(process.argv[1] ?? "") === "dpaxos" && !process.env.npm_command ? "dpaxos" : "npx dpaxos";
  const { security } = testbed;
  const files = security && ` --credentials ${shellQuote(security.operator)} --ca ${shellQuote(security.ca)}`;
  const from = (zone = ""): string =>
    port === defaultPort ? `--zone ${zone}` : `--server ${testbed.natsUrls(zone).join()}${files ?? ""}`;
  const redisUrl = testbed.redisUrl(first?.nodes[0] ?? "");
  return [
    `Cluster ${name} is serving: ${formatCount(nodeCount, "node")} in ${formatCount(zones.length, "zone")}` +
      `${embedded ? ", embedded in this process" : ""}${delay ? "" : ", with no delays"}. Its data and logs are in ${shortPath(testbed.dir)}.`,
    "",
    ...tableLines([["ZONE", "NODES", "SERVER", "LOCAL WRITE"], ...rows]).map((line) => `  ${line}`),
    "",
    `The console is at ${testbed.httpUrl(first?.nodes[0] ?? "")}/` +
      (security ? `, and its token in ${shortPath(join(testbed.dir, "security", "tokens", "operator"))}` : ""),
    ...(redisUrl === undefined
      ? []
      : [`Redis clients connect to ${redisUrl}, and cluster.json lists the other nodes.`]),
    "",
    ...(warnings.length > 0 ? [...warnings, ""] : []),
    ...(security
      ? [
          `It asks for TLS and credentials. A program needs ${shortPath(security.ca)} and ${shortPath(security.client)}.`,
          "",
        ]
      : []),
    "Try this in another terminal:",
    "",
    `  ${program} put user:42 name Aiko ${from(last?.name)}`,
    `  ${program} get user:42 name ${from(first?.name)}`,
    `  ${program} fault kill ${last?.nodes[0] ?? ""}${dir === defaultDir ? "" : ` --dir ${shellQuote(testbed.dir)}`}`,
    "",
    "Ctrl-C stops the cluster.",
  ];
}

/** The path relative to the working directory, if it lies within that. */
export function shortPath(path: string): string {
  const fromHere = relative(".", path);
  return fromHere === "" || fromHere.startsWith("..") ? path : fromHere;
}

function shellQuote(text: string): string {
  return /^[\w./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}
