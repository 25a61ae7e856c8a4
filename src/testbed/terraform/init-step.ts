import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { initCluster } from "../../admin/init.js";
import { loadClusterFile } from "../../cluster/file/load.js";
import { diagnose } from "../../diagnosis/diagnosis.js";
import { UnavailableError } from "../../base/errors.js";
import { connect } from "../../sdk/client.js";
import type { ConnectOptions } from "../../sdk/types.js";
import { credentialsFile } from "../../security/security-directory.js";
import { natsUrlAt } from "../ports.js";
import { clusterFile, planFile, readPlan } from "./plan.js";

const timeoutMs = 60_000;
const pollMs = 100;

/** Does what `dpaxos init` does, and waits until every zone finds every node up and in touch with the others. */
export async function init(dir: string): Promise<void> {
  const { servers, secure } = readPlan(planFile(dir));
  const config = loadClusterFile(clusterFile(dir));
  const access = { credentials: join(dir, "security", credentialsFile("operator")), ca: join(dir, "security/ca.pem") };
  const connectOptionsFor = (zone: string | undefined): ConnectOptions & { timeoutMs: number } => ({
    servers: servers.filter((server) => server.zone === zone).map(({ ports }) => natsUrlAt(ports.client)),
    timeoutMs,
    ...(secure && access),
  });
  await initCluster(config, connectOptionsFor(config.zones[0]?.name));
  await Promise.all(config.zones.map(({ name }) => waitUntilHealthy(connectOptionsFor(name), dir)));
}

async function waitUntilHealthy(options: ConnectOptions, dir: string): Promise<void> {
  const deadlineMs = performance.now() + timeoutMs;
  const client = await connect(options);
  try {
    for (;;) {
      const { nodes } = await client.status();
      const faults = diagnose(nodes).filter(({ severity }) => severity === "fault");
      if (faults[0] === undefined) return;
      if (performance.now() > deadlineMs)
        throw new UnavailableError(`${faults[0].message} The logs are in ${dir}/logs.`);
      await sleep(pollMs);
    }
  } finally {
    await client.close();
  }
}
