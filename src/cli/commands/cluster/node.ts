import { quote } from "../../../base/text.js";
import { DeniedError, InvalidArgumentError } from "../../../base/errors.js";
import { machinePattern, machineRule } from "../../../model/cluster-config.js";
import { loadAccess, type Access } from "../../../security/access.js";
import { chosenPorts, listenOptions } from "../../input/listen-options.js";
import { chosenAccess } from "../../connection/connect.js";
import { defaultDevCluster, devServer } from "../../connection/dev-cluster.js";
import {
  choiceOption,
  accessOptions,
  clusterFileOption,
  defineCommand,
  serversOption,
  textOption,
} from "../../input/options.js";
import { parseDurationMs, parseInteger } from "../../input/parse-values.js";

const logLevels = ["trace", "debug", "info", "warn", "error", "fatal", "silent"] as const;

export const nodeCommand = defineCommand({
  command: "node",
  describe: "Run one node of a cluster",
  builder: (parser) =>
    parser
      .options({
        zones: clusterFileOption,
        name: { ...textOption("This node's name in the cluster file"), demandOption: true },
        machine: {
          ...textOption("The machine that this node shares with others; default: the cluster file's"),
          coerce: parseMachine,
        },
        data: { ...textOption("The directory for this node's data"), demandOption: true },
        ...listenOptions,
        nats: serversOption("--nats", "NATS server URLs, with commas; default: the zone's, else nats://127.0.0.1:4222"),
        "peer-nats": serversOption("--peer-nats", "The servers for traffic between nodes; default: the same"),
        ...accessOptions,
        "stop-timeout": {
          ...textOption("How long a stop may take to hand off the node's partitions; default: 60s"),
          coerce: (text: string) => parseDurationMs("--stop-timeout", text),
        },
        "slow-ms": {
          ...textOption("Log the requests that take at least this many milliseconds; default: none"),
          coerce: (text: string) => parseInteger("--slow-ms", text, 0, 600_000),
        },
        "audit-log": textOption("The file to which the audit log is appended; default: it is part of the log"),
        "log-level": { ...choiceOption("The least severe level to log", logLevels), default: "info" as const },
      })
      .example("$0 node --zones cluster.yaml --name tokyo-1 --data /var/lib/dpaxos", "Runs until SIGTERM or Ctrl-C"),
  handler: async (args) => {
    const stopRequested = listenForStop();
    if (args.data === "") throw new InvalidArgumentError("--data is empty; name the node's data directory");
    const { loadClusterFile } = await import("../../../cluster/file/load.js");
    const config = loadClusterFile(args.zones);
    const zone = config.zones.find(({ nodes }) => nodes.includes(args.name));
    if (zone === undefined) {
      const names = config.zones.flatMap(({ nodes }) => nodes).join(", ");
      throw new InvalidArgumentError(`${args.zones} has no node ${quote(args.name)}; its nodes are ${names}`);
    }
    const nats = args.nats ?? (zone.nats.length > 0 ? zone.nats : [devServer(defaultDevCluster)]);
    const readAccess = (): Access => checkPeer(loadAccess(chosenAccess(args)));
    // Bad credentials are reported before anything starts.
    readAccess();
    const ports = await chosenPorts(args);
    const { runDaemon } = await import("../../../daemon/daemon.js");
    const { name, machine, data: dataDir, peerNats = nats, logLevel, slowMs, stopTimeout: stopTimeoutMs } = args;
    // A node that is still connecting to NATS has nothing to hand off, so a stop need not wait for its start to finish.
    const node = await Promise.race([
      runDaemon({
        config,
        configPath: args.zones,
        name,
        machine,
        dataDir,
        ...ports,
        nats,
        peerNats,
        readAccess,
        auditFile: args.auditLog,
        logLevel,
        slowMs,
        stopTimeoutMs,
      }),
      stopRequested,
    ]);
    if (node !== undefined)
      await Promise.race([node.stopped, stopRequested.then(() => node.stop()).then(() => node.stopped)]);
    // The channel to a parent would keep the process alive.
    process.exit(0);
  },
});

function checkPeer(access: Access): Access {
  const { user = "", role = "peer" } = access.credentials ?? {};
  if (role === "peer") return access;
  throw new DeniedError(`user "${user}" has the role ${role}; a node needs a peer's credentials`);
}

/** Resolves on SIGTERM or SIGINT, or when a parent that holds an IPC channel has gone, however it died. */
function listenForStop(): Promise<undefined> {
  return new Promise((resolve) => {
    for (const event of ["SIGTERM", "SIGINT", "disconnect"]) process.on(event, () => resolve(undefined));
    if (process.send !== undefined && !process.connected) resolve(undefined);
  });
}

function parseMachine(text: string): string {
  if (machinePattern.test(text)) return text.toLowerCase();
  throw new InvalidArgumentError(`--machine must be ${machineRule}, not ${quote(text)}`);
}
