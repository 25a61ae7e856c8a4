import type { Client } from "../sdk/client.js";
import type { PolicyChoices } from "../model/policy.js";

/** What a cluster file holds. */
export interface ClusterFile {
  name: string;
  /** A count of 3 in the zone `tokyo` gives the nodes `tokyo-1` to `tokyo-3`. `nats` is ignored. */
  zones: Record<string, { nodes: number | string[]; nats?: string | string[] }>;
  /** Between each pair of zones, either way round. */
  rttMs?: Record<string, Record<string, number>>;
  localRttMs?: number;
  repairAfterMs?: number | "never";
  partitions?: (PolicyChoices & { match: string })[];
}

/** `console` and a pino logger both fit. `fields.node` names the node. */
export type ClusterLogger = Record<"debug" | "info" | "warn" | "error", (fields: object, message: string) => void>;

export interface ClusterOptions {
  /** The path of a cluster file, or what one holds. Default: one zone `local`, of the nodes `local-1` to `local-3`. */
  config?: string | ClusterFile;
  /** Holds the data, which the next start takes up. Default: a temporary directory that is removed at the end. */
  dir?: string;
  /** Whether messages take the times in `rttMs` and `localRttMs`. Default: false. */
  delay?: boolean;
  /** Default: nothing is logged. */
  logger?: ClusterLogger;
}

export interface ClusterConnectOptions {
  /** Where the client is. Default: the first zone. */
  zone?: string;
  /** The deadline for connecting, and the default one for each call. Default: 10,000. */
  timeoutMs?: number;
  /** The default of `follow` for the client's handles and calls. Default: true. */
  follow?: boolean;
}

/** A cluster inside this process. It keeps the process alive until it is closed. */
export interface Cluster extends AsyncDisposable {
  /** The names of the zones and of the nodes, in the order of the cluster file. */
  readonly zones: readonly string[];
  readonly nodes: readonly string[];
  /** The same client that `connect` of `dpaxos` gives. It is closed with the cluster, if not before. */
  connect(options?: ClusterConnectOptions): Promise<Client>;
  /** To the other nodes and to clients this is a crash: nothing is handed over. A node that is stopped stays so. */
  stopNode(name: string): Promise<void>;
  /** Starts a stopped node on its data, and resolves once it answers. */
  startNode(name: string): Promise<void>;
  /** Closes the clients, stops the nodes, and frees or removes the directory. It may be called again. */
  close(): Promise<void>;
}
