import { initCluster } from "../client/init.js";
import type { ClusterConfig } from "../cluster/config.js";
import { connect } from "../index.js";
import type { Processes } from "./processes.js";

const timeoutMs = 60_000;

/**
 * Makes one cluster of the running nodes, unless their data says that they are one already, and waits until each is
 * ready. Returns the strangers, which never will be.
 */
export async function formCluster(config: ClusterConfig, processes: Processes): Promise<string[]> {
  const servers = [...processes.servers.values()].slice(0, 1).map((server) => server.url);
  await initCluster(config, { servers, timeoutMs });

  const strangers: string[] = [];
  for (const [name, node] of processes.nodes) {
    if (node.child.state === "stopped") continue;
    await node.child.until("become ready", async () => {
      if (await node.isReady()) return true;
      if (!(await isStranger(name, servers))) return false;
      strangers.push(name);
      return true;
    });
  }
  return strangers;
}

async function isStranger(name: string, servers: string[]): Promise<boolean> {
  const client = await connect({ servers, timeoutMs });
  try {
    const { nodes } = await client.status();
    return nodes.some((node) => node.name === name && node.state === "stranger");
  } finally {
    await client.close();
  }
}
