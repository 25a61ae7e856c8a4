import { counted } from "../wording.js";
import { chosenAccess, chosenServers } from "./connection.js";
import { defaultDevCluster, devAccess, devServer } from "./dev-server.js";
import { accessOptions, clusterFileOption, connectionOptions, defineCommand, serversOption } from "./options.js";
import { print, printJson } from "./output.js";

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
    const { loadClusterFile } = await import("../cluster/file.js");
    const config = loadClusterFile(args.zones);
    const listed = [...new Set(config.zones.flatMap((zone) => zone.nats))];
    const named = chosenServers(args.server) ?? (listed.length > 0 ? listed : undefined);
    const servers = named ?? [devServer(defaultDevCluster)];
    const access = chosenAccess(args, named === undefined ? devAccess(defaultDevCluster) : {});
    const { initCluster } = await import("../client/init.js");
    const { created } = await initCluster(config, { servers, ...access, timeoutMs: args.timeout ?? initTimeoutMs });
    if (args.json) return printJson({ cluster: config.name, created });
    const nodes = counted(config.zones.flatMap((zone) => zone.nodes).length, "node");
    await print(
      created
        ? `Initialized cluster ${config.name}: ${nodes} in ${counted(config.zones.length, "zone")}.`
        : `Cluster ${config.name} is already initialized.`,
    );
  },
});
