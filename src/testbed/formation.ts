import { initCluster } from "../client/init.js";
import type { ClusterConfig } from "../cluster/config.js";
import { connect, type ConnectOptions } from "../index.js";
import type { Processes } from "./processes.js";

const timeoutMs = 60_000;

/**
 * Makes one cluster of the running nodes, unless their data says that they are one already, and waits until each is
 * ready. Returns the strangers, which never will be.
 */
export async function formCluster(
  config: ClusterConfig,
  processes: Processes,
  operator: ConnectOptions,
): Promise<string[]> {
  await initCluster(config, { ...operator, timeoutMs });

  const strangers: string[] = [];
  for (const [name, node] of processes.nodes) {
    if (node.child.state === "stopped") continue;
    await node.child.until("become ready", async () => {
      if (await node.isReady()) return true;
      if (!(await isStranger(name, operator))) return false;
      strangers.push(name);
      return true;
    });
  }
  return strangers;
}

async function isStranger(name: string, operator: ConnectOptions): Promise<boolean> {
  const client = await connect({ ...operator, timeoutMs });
  try {
    const { nodes } = await client.status();
    return nodes.some((node) => node.name === name && node.state === "stranger");
  } finally {
    await client.close();
  }
}
