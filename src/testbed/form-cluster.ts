import { initCluster } from "../admin/init.js";
import { Session } from "../sdk/session.js";
import { awaitMembership } from "../admin/await-membership.js";
import type { ClusterConfig } from "../model/cluster-config.js";
import type { ConnectOptions } from "../sdk/types.js";
import type { Processes } from "./processes/processes.js";

const timeoutMs = 60_000;

/**
 * Initializes a cluster of the running nodes, unless their data shows that this has been done, and waits until each is
 * ready. Returns the reason for each node that is not a member, and so will not become ready.
 */
export async function formCluster(
  config: ClusterConfig,
  processes: Processes,
  operator: ConnectOptions,
): Promise<string[]> {
  await initCluster(config, { ...operator, timeoutMs });
  const running = [...processes.nodes].filter(([, { child }]) => child.state !== "stopped").map(([name]) => name);
  const session = await Session.open({ ...operator, timeoutMs });
  try {
    return [...(await awaitMembership(session, running, performance.now() + timeoutMs)).values()];
  } finally {
    await session.close();
  }
}
