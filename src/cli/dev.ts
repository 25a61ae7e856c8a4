import { basename, join, relative } from "node:path";
import { fileURLToPath } from "node:url";
import { InvalidArgumentError, messageOf } from "../errors.js";
import { defaultDir, defaultPort } from "../testbed/defaults.js";
import type { Testbed } from "../testbed/testbed.js";
import { defaultDevCluster, linkDevCluster } from "./dev-server.js";
import { defineCommand, parseInteger, textOption } from "./options.js";
import { counted, note, OutputClosed, print } from "./output.js";
import { tableLines } from "./table.js";

const defaultZonesFile = fileURLToPath(new URL("../../zones/three.yaml", import.meta.url));
/** Keeps the process alive even when every child has been killed. */
const keepAliveMs = 3_600_000;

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
        // yargs reads --no-delay as the negation of this flag, and shows the next one in its place.
        delay: { type: "boolean", default: true, hidden: true },
        "no-delay": { type: "boolean", describe: "Take the link proxies out: no delays, and no cuts" },
      })
      .example("$0 dev", "Three zones of three nodes, until Ctrl-C")
      .example("$0 dev --zones zones/paper.yaml --dir .dpaxos/paper", "The paper's seven zones"),
  handler: async ({ zones: zonesFile, dir, port, delay, natsServers, secure }) => {
    if (dir === "") throw new InvalidArgumentError("--dir is empty; name a directory or leave it out");
    const { signal, asked } = stopRequest();
    const { Testbed } = await import("../testbed/testbed.js");
    let testbed: Testbed;
    try {
      testbed = await Testbed.launch({
        zonesFile,
        dir,
        port,
        delay,
        natsServers,
        secure,
        trial: true,
        report: note,
        signal,
      });
    } catch (error) {
      if (!signal.aborted) throw error;
      // The launch's last steps may still wait for servers that are gone.
      process.exit(0);
    }

    if (port === defaultPort) announce(testbed);
    const keepAlive = setInterval(() => undefined, keepAliveMs);
    try {
      await print(...greeting(testbed, { dir, port, delay })).catch((error: unknown) => {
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

/** An open cluster of one server for each zone is found by its ports alone. */
function announce(testbed: Testbed): void {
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

function greeting(testbed: Testbed, { dir, port, delay }: { dir: string; port: number; delay: boolean }): string[] {
  const { name, zones } = testbed.config;
  const nodeCount = zones.reduce((sum, zone) => sum + zone.nodes.length, 0);
  const rows = zones.map((zone) => {
    const trial = testbed.trials.get(zone.name);
    const write = trial !== undefined && "latencyMs" in trial ? `${trial.latencyMs.toFixed(1)} ms` : "failed";
    const spares = testbed.natsUrls(zone.name).length - 1;
    return [
      zone.name,
      zone.nodes.length,
      testbed.natsUrl(zone.name) + (spares > 0 ? ` and ${spares} more` : ""),
      write,
    ];
  });
  const warnings = [
    ...testbed.strangers.map((node) => `${node} has lost its data, so it is no member and holds nothing.`),
    ...[...testbed.trials].flatMap(([zone, trial]) =>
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
    `Cluster ${name} is serving: ${counted(nodeCount, "node")} in ${counted(zones.length, "zone")}` +
      `${delay ? "" : ", with no delays"}. Its data and logs are in ${shortPath(testbed.dir)}.`,
    "",
    ...tableLines([["ZONE", "NODES", "SERVER", "LOCAL WRITE"], ...rows]).map((line) => `  ${line}`),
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
