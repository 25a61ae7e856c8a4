import { changeMembers } from "#dist/admin/members.js";
import { awaitSettled } from "#dist/admin/progress.js";
import { initCluster } from "#dist/admin/init.js";
import { Session } from "#dist/sdk/session.js";
import { startCluster, until } from "./cluster.js";

/** Initializes a cluster of all the testbed's nodes except `spares`, which are in its file and can be added later. */
export async function initWithout(testbed, spares) {
  const zones = testbed.config.zones
    .map((zone) => ({ ...zone, nodes: zone.nodes.filter((node) => !spares.includes(node)) }))
    .filter(({ nodes }) => nodes.length > 0);
  await initCluster({ ...testbed.config, zones }, { ...testbed.connectOptions(zones[0].name), timeoutMs: 60_000 });
  for (const node of zones.flatMap(({ nodes }) => nodes)) await until(() => testbed.isReady(node));
}

/** As `startCluster`. The nodes in `spares` are not started, and are no members. */
export async function startWithSpares({ spares, ...options }) {
  const cluster = await startCluster({
    ...options,
    init: false,
    nodes: Object.fromEntries(spares.map((node) => [node, null])),
  });
  await initWithout(cluster.testbed, spares).catch(async (error) => {
    await cluster.stop();
    throw error;
  });
  return cluster;
}

/** Does what a `member` or `zone` command does, in this process. Gives the time from its start to the change's end. */
export async function change(testbed, zone, wanted, signal) {
  const session = await Session.open(testbed.connectOptions(zone));
  try {
    const startedAtMs = performance.now();
    const { epoch } = await session.perform(changeMembers(session.connection, wanted, { timeoutMs: 10_000 }), signal);
    await session.perform(awaitSettled(session.connection, epoch, 10_000), signal);
    return performance.now() - startedAtMs;
  } finally {
    await session.close();
  }
}
