import type { ConnectOptions } from "../../../sdk/types.js";
import type { ClusterConfig } from "../../../model/cluster-config.js";
import { fileProblems } from "../../../diagnosis/cluster-files.js";
import { formatCount } from "../../../base/text.js";
import { chosenAccess, chosenServers } from "../../connection/connect.js";
import { defaultDevCluster, devAccess, devServer } from "../../connection/dev-cluster.js";
import {
  accessOptions,
  clusterFileOption,
  connectionOptions,
  defineCommand,
  serversOption,
} from "../../input/options.js";
import { note, print, printJson } from "../../output/print.js";

/** Long enough for nodes that were started a moment ago. */
const initTimeoutMs = 30_000;

export const initCommand = defineCommand({
  command: "init",
  describe: "Make a cluster of the nodes in a cluster file, once they all run",
  builder: (parser) =>
    parser
      .options({
        zones: clusterFileOption,
        server: serversOption("--server", "NATS server URLs, with commas (or DPAXOS_SERVER); default: the file's"),
        ...accessOptions,
        timeout: connectionOptions.timeout,
        json: connectionOptions.json,
      })
      .example("$0 init --zones cluster.yaml", "Running it again changes nothing"),
  handler: async (args) => {
    const { loadClusterFile } = await import("../../../cluster/file/load.js");
    const config = loadClusterFile(args.zones);
    const listed = [...new Set(config.zones.flatMap((zone) => zone.nats))];
    const named = chosenServers(args.server) ?? (listed.length > 0 ? listed : undefined);
    const servers = named ?? [devServer(defaultDevCluster)];
    const access = chosenAccess(args, named === undefined ? devAccess(defaultDevCluster) : {});
    const { created } = await initAndCompare(config, { servers, ...access, timeoutMs: args.timeout ?? initTimeoutMs });
    if (args.json) return printJson({ cluster: config.name, created });
    const nodes = formatCount(config.zones.flatMap((zone) => zone.nodes).length, "node");
    await print(
      created
        ? `Initialized cluster ${config.name}: ${nodes} in ${formatCount(config.zones.length, "zone")}.`
        : `Cluster ${config.name} is already initialized.`,
    );
  },
});

/** `init` takes the members from its file. The rest comes from each node's own, so it warns where those differ. */
async function initAndCompare(
  config: ClusterConfig,
  options: ConnectOptions & { timeoutMs: number },
): Promise<{ created: boolean }> {
  const { Session } = await import("../../../sdk/session.js");
  const { initWithSession } = await import("../../../admin/init.js");
  const { clusterStatus } = await import("../../../sdk/cluster-status.js");
  const deadlineMs = performance.now() + options.timeoutMs;
  const session = await Session.open(options);
  try {
    const result = await initWithSession(session, config, deadlineMs);
    const { nodes, fileDisagreements } = await clusterStatus(session, {}, config);
    // The first members are the file's own, though this client may have been greeted with another list.
    const known = fileDisagreements.filter(({ nodes: concerned }) => !result.created || concerned.length > 0);
    for (const { message } of fileProblems(nodes, known)) note(`Warning: ${message}`);
    return result;
  } finally {
    await session.close();
  }
}
