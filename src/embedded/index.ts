/** A whole cluster inside the caller's process: the same nodes on real LMDB, with no NATS server and no port. */
import { checkFields, checkText, checkTimeout, checkFollow } from "../sdk/arguments.js";
import { defaultTimeoutMs } from "../sdk/session.js";
import type { ClusterConfig } from "../model/cluster-config.js";
import { quote } from "../cluster/file/text.js";
import { InvalidArgumentError } from "../base/errors.js";
import { Engine } from "./embedded-cluster.js";
import { lastingHome, temporaryHome } from "./data-root.js";
import { checkOptions } from "./options.js";
import type { Cluster, ClusterOptions } from "./types.js";

export type * from "./types.js";

function checkQuorums({ zones }: ClusterConfig, outsiders: Map<string, string>): void {
  for (const { name, nodes } of zones) {
    const out = nodes.filter((node) => outsiders.has(node));
    if (2 * out.length >= nodes.length)
      throw new InvalidArgumentError(
        `zone ${quote(name)} cannot serve without ${out.join(", ")}: ${outsiders.get(out[0] ?? "") ?? ""}`,
      );
  }
}

/** Resolves once the cluster serves. If it rejects, nothing is left running. */
export async function startCluster(options: ClusterOptions = {}): Promise<Cluster> {
  const { config, dir, delay, loggerOf } = checkOptions(options);
  const configPath = typeof options.config === "string" ? options.config : undefined;
  const home = dir === undefined ? temporaryHome() : await lastingHome(dir, config);
  const engine = new Engine({
    config,
    delay,
    equip: (node) => ({ configPath, dataDir: home.dataDir(node), logger: loggerOf(node) }),
  });
  let closing: Promise<void> | undefined;
  const close = (): Promise<void> => (closing ??= engine.close().finally(() => home.leave()));
  try {
    checkQuorums(config, await engine.form());
  } catch (error) {
    await close();
    throw error;
  }
  return {
    zones: config.zones.map(({ name }) => name),
    nodes: [...engine.hosts.keys()],
    async connect(given = {}) {
      const { zone, timeoutMs = defaultTimeoutMs } = checkFields("the options", given, ["zone", "timeoutMs", "follow"]);
      return engine.connect(
        zone === undefined ? undefined : checkText("zone", zone),
        checkTimeout(timeoutMs),
        checkFollow(given),
      );
    },
    stopNode: async (name) => engine.host(checkText("the node", name)).stop(),
    startNode: async (name) => engine.host(checkText("the node", name)).start(),
    close,
    [Symbol.asyncDispose]: close,
  };
}
