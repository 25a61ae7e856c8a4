import { basename, join, relative } from "node:path";
import { fileURLToPath } from "node:url";
import { InvalidArgumentError, messageOf } from "../../../base/errors.js";
import { defaultDir, defaultPort } from "../../../testbed/defaults.js";
import type { Testbed, TestbedOptions } from "../../../testbed/testbed.js";
import { formatCount } from "../../../base/text.js";
import { defaultDevCluster, linkDevCluster } from "../../connection/dev-cluster.js";
import { defineCommand, parseInteger, textOption } from "../../input/options.js";
import { note, OutputClosed, print } from "../../output/print.js";
import { tableLines } from "../../output/table.js";

const defaultZonesFile = fileURLToPath(new URL("../../../../zones/three.yaml", import.meta.url));
/** Keeps the process alive even when every child has been killed. */
const keepAliveMs = 3_600_000;

/** A testbed of either kind. */
type Running = Pick<Testbed, "config" | "dir" | "nonMembers" | "writeLatencies" | "natsUrls" | "httpUrl" | "stop"> &
  Partial<Pick<Testbed, "security">>;

export const devCommand = defineCommand({
  command: "dev",
  describe: "Run a whole cluster on this machine",
  builder: (parser) =>
    parser
      .options({
        zones: { ...textOption("The cluster file"), default: defaultZonesFile, defaultDescription: "zones/three.yaml" },
        dir: { ...textOption("The directory for data, logs and cluster.json"), default: defaultDir },
        port: {
          ...textOption("The first of the 200 ports that it may use"),
          default: String(defaultPort),
          defaultDescription: String(defaultPort),
          coerce: (text: string) => parseInteger("--port", text, 1, 65_535),
        },
        "nats-servers": {
          ...textOption("How many NATS servers each zone has"),
          default: "1",
          defaultDescription: "1",
          coerce: (text: string) => parseInteger("--nats-servers", text, 1, 9),
        },
        secure: { type: "boolean", describe: "Use TLS and credentials, which it keeps in DIR/security" },
        embedded: { type: "boolean", describe: "Run every node in this one process, with no nats-server" },
        // yargs reads --no-delay as the negation of this flag, and shows the next one in its place.
        delay: { type: "boolean", default: true, hidden: true },
        "no-delay": { type: "boolean", describe: "Take the link proxies out: no delays, and no cuts" },
      })
      .example("$0 dev", "Three zones of three nodes, until Ctrl-C")
      .example("$0 dev --embedded", "The same in one process")
      .example("$0 dev --zones zones/paper.yaml --dir .dpaxos/paper", "The paper's seven zones"),
  handler: async ({ zones: zonesFile, dir, port, delay, natsServers, secure, embedded = false }) => {
    if (dir === "") throw new InvalidArgumentError("--dir is empty; name a directory or leave it out");
    const options = { zonesFile, dir, port, delay, natsServers, secure };
    if (embedded && needsNats(options)) {
      const flag = secure ? "--secure" : "--nats-servers";
      throw new InvalidArgumentError(
        `${flag} is about NATS servers, and --embedded runs none; leave one of the two out`,
      );
    }
    const { signal, asked } = stopRequest();
    let testbed: Running | undefined;
    try {
      if (!embedded) testbed = await launchProcesses({ ...options, measureWrites: true, report: note, signal });
      embedded = testbed === undefined;
      testbed ??= await (
        await import("../../../testbed/embedded/embedded-testbed.js")
      ).EmbeddedTestbed.launch({ ...options, signal });
    } catch (error) {
      if (!signal.aborted) throw error;
      // The launch's last steps may still wait for servers that are gone.
      process.exit(0);
    }

    if (port === defaultPort) announce(testbed);
    const keepAlive = setInterval(() => undefined, keepAliveMs);
    try {
      await print(...greeting(testbed, { dir, port, delay, embedded })).catch((error: unknown) => {
        if (!(error instanceof OutputClosed)) throw error;
      });
      await asked;
    } finally {
      clearInterval(keepAlive);
      await testbed.stop();
    }
    note(`Stopped. The data stays in ${shortPath(testbed.dir)}.`);
  },
});

function needsNats({ secure = false, natsServers = 1 }: TestbedOptions): boolean {
  return secure || natsServers > 1;
}

/** Undefined if there is no `nats-server` to be had, and an embedded cluster will do. */
async function launchProcesses(options: TestbedOptions): Promise<Testbed | undefined> {
  const { Testbed } = await import("../../../testbed/testbed.js");
  const { NoNatsServerError } = await import("../../../testbed/processes/nats-binary.js");
  try {
    return await Testbed.launch(options);
  } catch (error) {
    if (!(error instanceof NoNatsServerError) || needsNats(options)) throw error;
    note(`${error.message}.`);
    note("Falling back to the embedded mode, as with --embedded: every node runs in this one process.");
    return undefined;
  }
}

/** An open cluster of one server for each zone is found by its ports alone. */
function announce(testbed: Running): void {
  const hasSpares = testbed.config.zones.some(({ name }) => testbed.natsUrls(name).length > 1);
  if (testbed.security === undefined && !hasSpares) return;
  try {
    linkDevCluster(defaultDevCluster, join(testbed.dir, "cluster.json"));
  } catch (error) {
    note(`Commands in other directories may need --server, --credentials and --ca: ${messageOf(error)}`);
  }
}

/** A second signal changes nothing: npm repeats the terminal's Ctrl-C, and a stop takes seconds at most. */
function stopRequest(): { signal: AbortSignal; asked: Promise<void> } {
  const controller = new AbortController();
  for (const name of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(name, () => controller.abort());
  const { signal } = controller;
  return { signal, asked: new Promise((resolve) => signal.addEventListener("abort", () => resolve())) };
}

function greeting(
  testbed: Running,
  { dir, port, delay, embedded }: { dir: string; port: number; delay: boolean; embedded: boolean },
): string[] {
  const { name, zones } = testbed.config;
  const nodeCount = zones.reduce((sum, zone) => sum + zone.nodes.length, 0);
  const rows = zones.map((zone) => {
    const trial = testbed.writeLatencies.get(zone.name);
    const write = trial !== undefined && "latencyMs" in trial ? `${trial.latencyMs.toFixed(1)} ms` : "failed";
    const [server = "", ...spares] = testbed.natsUrls(zone.name);
    return [zone.name, zone.nodes.length, server + (spares.length > 0 ? ` and ${spares.length} more` : ""), write];
  });
  const warnings = [
    ...testbed.nonMembers.map((problem) => `${problem}.`),
    ...[...testbed.writeLatencies].flatMap(([zone, trial]) =>
      "problem" in trial ? [`The write in ${zone} failed: ${trial.problem}`] : [],
    ),
  ];

  const [first, last] = [zones[0], zones.at(-1)];
  const program = basename(process.argv[1] ?? "") === "dpaxos" && !process.env.npm_command ? "dpaxos" : "npx dpaxos";
  const { security } = testbed;
  const files = security && ` --credentials ${shellWord(security.operator)} --ca ${shellWord(security.ca)}`;
  const from = (zone = ""): string =>
    port === defaultPort ? `--zone ${zone}` : `--server ${testbed.natsUrls(zone).join()}${files ?? ""}`;
  return [
    `Cluster ${name} is serving: ${formatCount(nodeCount, "node")} in ${formatCount(zones.length, "zone")}` +
      `${embedded ? ", embedded in this process" : ""}${delay ? "" : ", with no delays"}. Its data and logs are in ${shortPath(testbed.dir)}.`,
    "",
    ...tableLines([["ZONE", "NODES", "SERVER", "LOCAL WRITE"], ...rows]).map((line) => `  ${line}`),
    "",
    `The console is at ${testbed.httpUrl(first?.nodes[0] ?? "")}/` +
      (security ? `, and its token in ${shortPath(join(testbed.dir, "security", "tokens", "operator"))}` : ""),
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
    `  ${program} fault kill ${last?.nodes[0] ?? ""}${dir === defaultDir ? "" : ` --dir ${shellWord(testbed.dir)}`}`,
    "",
    "Ctrl-C stops the cluster.",
  ];
}

function shortPath(path: string): string {
  const fromHere = relative(".", path);
  return fromHere === "" || fromHere.startsWith("..") ? path : fromHere;
}

function shellWord(text: string): string {
  return /^[\w./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}
