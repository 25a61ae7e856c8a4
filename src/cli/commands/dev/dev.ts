import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { InvalidArgumentError, messageOf } from "../../../base/errors.js";
import { defaultDir, defaultPort } from "../../../testbed/defaults.js";
import type { Testbed, TestbedOptions } from "../../../testbed/testbed.js";
import { defaultDevCluster, linkDevCluster } from "../../connection/dev-cluster.js";
import { chosenHttp, httpOptions } from "../../input/http-options.js";
import { defineCommand, textOption } from "../../input/options.js";
import { parseInteger } from "../../input/parse-values.js";
import { printNotice, OutputClosed, print } from "../../output/print.js";
import { startupMessage, shortPath, type RunningTestbed } from "./startup-message.js";

const defaultZonesFile = fileURLToPath(new URL("../../../../zones/three.yaml", import.meta.url));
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
        embedded: { type: "boolean", describe: "Run every node in this one process, with no nats-server" },
        ...httpOptions,
        // yargs reads --no-delay as the negation of this flag, and shows the next one in its place.
        delay: { type: "boolean", default: true, hidden: true },
        "no-delay": { type: "boolean", describe: "Run without emulated links: no delays, and no link can be cut" },
      })
      .example("$0 dev", "Three zones of three nodes, until Ctrl-C")
      .example("$0 dev --embedded", "The same in one process")
      .example("$0 dev --zones zones/paper.yaml --dir .dpaxos/paper", "The paper's seven zones"),
  handler: async ({ zones: zonesFile, dir, port, delay, natsServers, secure, embedded = false, ...flags }) => {
    if (dir === "") throw new InvalidArgumentError("--dir is empty; name a directory or leave it out");
    const options = { zonesFile, dir, port, delay, natsServers, secure, http: chosenHttp(flags) };
    if (embedded && needsNats(options)) {
      const flag = secure ? "--secure" : "--nats-servers";
      throw new InvalidArgumentError(
        `${flag} is about NATS servers, and --embedded runs none; leave one of the two out`,
      );
    }
    const { signal, stopRequested } = listenForStop();
    let testbed: RunningTestbed | undefined;
    try {
      if (!embedded) testbed = await launchProcesses({ ...options, measureWrites: true, report: printNotice, signal });
      embedded = testbed === undefined;
      testbed ??= await (
        await import("../../../testbed/embedded/embedded-testbed.js")
      ).EmbeddedTestbed.launch({ ...options, signal });
    } catch (error) {
      if (!signal.aborted) throw error;
      // The launch's last steps may still wait for servers that are gone.
      process.exit(0);
    }

    if (port === defaultPort) maybeLinkDevCluster(testbed);
    const keepAlive = setInterval(() => undefined, keepAliveMs);
    try {
      await print(...startupMessage(testbed, { dir, port, delay, embedded })).catch((error: unknown) => {
        if (!(error instanceof OutputClosed)) throw error;
      });
      await stopRequested;
    } finally {
      clearInterval(keepAlive);
      await testbed.stop();
    }
    printNotice(`Stopped. The data stays in ${shortPath(testbed.dir)}.`);
  },
});

function needsNats({ secure = false, natsServers = 1 }: TestbedOptions): boolean {
  return secure || natsServers > 1;
}

/**
 * Launches a testbed of processes. Returns undefined if no `nats-server` is available and an embedded cluster can stand
 * in.
 */
async function launchProcesses(options: TestbedOptions): Promise<Testbed | undefined> {
  const { Testbed } = await import("../../../testbed/testbed.js");
  const { NoNatsServerError } = await import("../../../testbed/processes/nats-binary.js");
  try {
    return await Testbed.launch(options);
  } catch (error) {
    if (!(error instanceof NoNatsServerError) || needsNats(options)) throw error;
    printNotice(`${error.message}.`);
    printNotice("Falling back to the embedded mode, as with --embedded: every node runs in this one process.");
    return undefined;
  }
}

/**
 * Lets commands in other directories find `cluster.json`. They need it only for credentials, or for a zone's further
 * servers.
 */
function maybeLinkDevCluster(testbed: RunningTestbed): void {
  const hasSeveralServers = testbed.config.zones.some(({ name }) => testbed.natsUrls(name).length > 1);
  if (testbed.security === undefined && !hasSeveralServers) return;
  try {
    linkDevCluster(defaultDevCluster, join(testbed.dir, "cluster.json"));
  } catch (error) {
    printNotice(`Commands in other directories may need --server, --credentials and --ca: ${messageOf(error)}`);
  }
}

/**
 * Catches the signals that stop the cluster. A second one is ignored: npm repeats the terminal's Ctrl-C, and a stop
 * takes only seconds.
 */
function listenForStop(): { signal: AbortSignal; stopRequested: Promise<void> } {
  const controller = new AbortController();
  for (const name of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(name, () => controller.abort());
  const { signal } = controller;
  return { signal, stopRequested: new Promise((resolve) => signal.addEventListener("abort", () => resolve())) };
}
