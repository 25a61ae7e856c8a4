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
import { printNotice, print, printJson } from "../../output/print.js";

/** Long enough for nodes that were started a moment ago. */
const initTimeoutMs = 30_000;

export const initCommand = defineCommand({
  command: "init",
  describe: "Form a cluster from the nodes in a cluster file, once they are all running",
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
    const serversInFile = [...new Set(config.zones.flatMap((zone) => zone.nats))];
    const named = chosenServers(args.server) ?? (serversInFile.length > 0 ? serversInFile : undefined);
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

/**
 * Initializes the cluster, and warns where the nodes' cluster files differ from the given one. Only the members come
 * from the given file; each node takes the rest from its own.
 */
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
    // A new cluster's members come from this file, so a mismatch with the list that this client got on connecting is
    // ignored.
    const relevant = fileDisagreements.filter(({ nodes: concerned }) => !result.created || concerned.length > 0);
    for (const { message } of fileProblems(nodes, relevant)) printNotice(`Warning: ${message}`);
    return result;
  } finally {
    await session.close();
  }
}
