/** The public types of `dpaxos/embedded`. */
import type { Client } from "../sdk/client.js";
import type { ConnectOptions } from "../sdk/types.js";
import type { CallOptions } from "../sdk/types.js";
import type { Right, UserRights } from "../cluster/users.js";
import type { PolicyChoices } from "../model/policy.js";

/** What a cluster file holds. */
export interface ClusterFile {
  name: string;
  /** A count of 3 in the zone `tokyo` gives the nodes `tokyo-1` to `tokyo-3`. `nats` is ignored. */
  zones: Record<
    string,
    { nodes: number | string[]; nats?: string | string[]; machines?: number | Record<string, string[]> }
  >;
  /** The round-trip time between each pair of zones. A pair may be given in either order. */
  rttMs?: Record<string, Record<string, number>>;
  localRttMs?: number;
  repairAfterMs?: number | "never";
  partitions?: (PolicyChoices & { match: string })[];
}

/** Receives the nodes' log lines. `console` and a pino logger both fit. `fields.node` names the node. */
export type ClusterLogger = Record<"debug" | "info" | "warn" | "error", (fields: object, message: string) => void>;

export interface ClusterOptions {
  /** The path of a cluster file, or what one holds. Default: one zone `local`, of the nodes `local-1` to `local-3`. */
  config?: string | ClusterFile;
  /** The directory for the data, which the next start reuses. Default: a temporary directory, removed at the end. */
  dir?: string;
  /** Whether messages are delayed as `rttMs` and `localRttMs` say. Default: false. */
  delay?: boolean;
  /**
   * Gives every node an HTTP port on loopback, for `httpUrl`. `cors` lists the origins whose pages may use it, and `tls` has
   * the paths of a certificate and its key. Default: no ports.
   */
  http?: { cors?: string[]; tls?: { cert: string; key: string } };
  /** Gives every node a port for Redis clients on loopback, for `redisUrl`. Default: no ports. */
  redis?: { tls?: { cert: string; key: string } };
  /** Default: nothing is logged. */
  logger?: ClusterLogger;
  /** Requests that take a node at least this many milliseconds are logged. Default: none. */
  slowMs?: number;
}

export interface ClusterConnectOptions extends Pick<ConnectOptions, "onCall"> {
  /** Connects as a client of this user, whose grants and limits then apply. Default: as an operator. */
  user?: string;
  /** Where the client is. Default: the first zone. */
  zone?: string;
  /** The deadline for connecting, and the default one for each call. Default: 10,000. */
  timeoutMs?: number;
  /** The default of `follow` for the client's handles and calls. Default: true. */
  follow?: boolean;
}

/** The commands of `dpaxos user`. A change reaches the other nodes within moments after it resolves. */
export interface ClusterUsers {
  /** The users that have grants or limits. */
  list(options?: CallOptions): Promise<UserRights[]>;
  /** With its first grant, a user loses every other partition. In `pattern`, `*` stands for any text. */
  grant(user: string, rights: Right[], pattern: string, options?: CallOptions): Promise<UserRights>;
  /** Removes the grant with that very pattern. */
  revoke(user: string, pattern: string, options?: CallOptions): Promise<UserRights>;
  /** A limit that is left out stays as it is, and null lifts it. */
  limit(
    user: string,
    options: CallOptions & { requestsPerSecond?: number | null; partitionBytes?: number | null },
  ): Promise<UserRights>;
  /** Signs a token that has all the rights of the user. */
  token(user: string, options: CallOptions & { ttlMs: number }): Promise<string>;
  /** Signs tokens with a new key from now on. With `dropOld`, every earlier token ends. */
  rotateKeys(options?: CallOptions & { dropOld?: boolean }): Promise<void>;
}

/** A cluster inside this process. It keeps the process alive until it is closed. */
export interface Cluster extends AsyncDisposable {
  /** The names of the zones and of the nodes, in the order of the cluster file. */
  readonly zones: readonly string[];
  readonly nodes: readonly string[];
  readonly users: ClusterUsers;
  /** Opens a client like the one from `connect` of `dpaxos`. Closing the cluster closes it too. */
  connect(options?: ClusterConnectOptions): Promise<Client>;
  /** The URL of a node's HTTP port, which stays the same across restarts. It needs the option `http`. */
  httpUrl(node: string): string;
  /** The same for its Redis port, as a `redis://` URL. It needs the option `redis`. */
  redisUrl(node: string): string;
  /** Stops a node without a handoff, so other nodes and clients see a crash. It stays stopped until `startNode`. */
  stopNode(name: string): Promise<void>;
  /** Starts a stopped node on its data, and resolves once it answers. */
  startNode(name: string): Promise<void>;
  /** Closes the clients, stops the nodes, and unlocks or removes the directory. Calling it again is harmless. */
  close(): Promise<void>;
}
