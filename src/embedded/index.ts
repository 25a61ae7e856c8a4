/** A whole cluster inside the caller's process: the same nodes on real LMDB, with no NATS server. */
import { checkFields, checkText, checkTimeout, checkFollow } from "../sdk/arguments.js";
import { callObserverOf } from "../sdk/call-hook.js";
import { defaultTimeoutMs } from "../sdk/session.js";
import type { ClusterConfig } from "../model/cluster-config.js";
import { quote } from "../base/text.js";
import { InvalidArgumentError } from "../base/errors.js";
import { checkUserName } from "../cluster/user-changes.js";
import { EmbeddedCluster } from "./embedded-cluster.js";
import { openPersistentDataRoot, openTemporaryDataRoot } from "./data-root.js";
import { checkOptions } from "./options.js";
import type { Cluster, ClusterOptions } from "./types.js";
import { usersOf } from "./users.js";

export type * from "./types.js";

/** Throws if half or more of a zone's nodes have come up as non-members. */
function checkQuorums({ zones }: ClusterConfig, nonMembers: Map<string, string>): void {
  for (const { name, nodes } of zones) {
    const missing = nodes.filter((node) => nonMembers.has(node));
    if (2 * missing.length >= nodes.length)
      throw new InvalidArgumentError(
        `zone ${quote(name)} cannot serve without ${missing.join(", ")}: ${nonMembers.get(missing[0] ?? "") ?? ""}`,
      );
  }
}

/** Starts a cluster, and resolves once it serves. If it rejects, nothing is left running. */
export async function startCluster(options: ClusterOptions = {}): Promise<Cluster> {
  const { config, dir, delay, slowMs, http, redis, loggerOf } = checkOptions(options);
  const configPath = typeof options.config === "string" ? options.config : undefined;
  const dataRoot = dir === undefined ? openTemporaryDataRoot() : await openPersistentDataRoot(dir, config);
  const cluster = new EmbeddedCluster({
    config,
    delay,
    optionsOfNode: (node) => ({
      configPath,
      dataDir: dataRoot.dataDir(node),
      logger: loggerOf(node),
      slowMs,
      http,
      redis,
    }),
  });
  let closing: Promise<void> | undefined;
  const close = (): Promise<void> => (closing ??= cluster.close().finally(() => dataRoot.close()));
  try {
    checkQuorums(config, await cluster.form());
  } catch (error) {
    await close();
    throw error;
  }
  return {
    zones: config.zones.map(({ name }) => name),
    nodes: [...cluster.nodes.keys()],
    users: usersOf(() => cluster.openOperatorSession(defaultTimeoutMs)),
    async connect(given = {}) {
      const {
        user,
        zone,
        timeoutMs = defaultTimeoutMs,
      } = checkFields("the options", given, ["user", "zone", "timeoutMs", "follow", "onCall"]);
      return cluster.connect(
        zone === undefined ? undefined : checkText("zone", zone),
        checkTimeout(timeoutMs),
        checkFollow(given),
        callObserverOf(given),
        user === undefined ? undefined : checkUserName(user),
      );
    },
    httpUrl: (name) => cluster.node(checkText("the node", name)).httpUrl,
    redisUrl: (name) => cluster.node(checkText("the node", name)).redisUrl,
    stopNode: async (name) => cluster.node(checkText("the node", name)).stop(),
    startNode: async (name) => cluster.node(checkText("the node", name)).start(),
    close,
    [Symbol.asyncDispose]: close,
  };
}
