import * as embedded from "dpaxos/embedded";
import { startCluster } from "../support/cluster.js";

export const zoneNames = ["california", "virginia", "tokyo"];

const zones = {
  name: "shared",
  zones: Object.fromEntries(zoneNames.map((zone) => [zone, { nodes: 3 }])),
  rttMs: { california: { virginia: 62, tokyo: 113 }, virginia: { tokyo: 172 } },
  // The tests say where a partition is, so none may leave by itself.
  partitions: [
    { match: "bank/*", zoneFailures: 1, placement: "manual" },
    { match: "*", placement: "manual" },
  ],
};

/** Both kinds of cluster have `connect`, `stop`, `silence(nodes)`, and `revive()`, which undoes that. */
async function startOnNats() {
  const cluster = await startCluster({ zones, delay: false });
  const silenced = [];
  return {
    ...cluster,
    silence(nodes) {
      silenced.push(...nodes);
      for (const node of nodes) cluster.testbed.pause(node);
    },
    revive: () => silenced.splice(0).forEach((node) => cluster.testbed.resume(node)),
  };
}

export async function startEmbedded() {
  const cluster = await embedded.startCluster({ config: zones });
  const silenced = [];
  return {
    connect: (zone, options) => cluster.connect({ zone, ...options }),
    stop: () => cluster.close(),
    silence(nodes) {
      silenced.push(...nodes);
      return Promise.all(nodes.map((node) => cluster.stopNode(node)));
    },
    revive: () => Promise.all(silenced.splice(0).map((node) => cluster.startNode(node))),
  };
}

/**
 * Gives a function that suites call in their `describe` to share one cluster of three zones without delays. The
 * cluster starts before the first of them and stops after the last, and the object returned is filled in by then.
 */
export function shareCluster(start = startOnNats) {
  const cluster = {};
  let starting;
  let suitesLeft = 0;

  async function stop() {
    const started = await starting?.catch(() => undefined);
    starting = undefined;
    await started?.stop();
  }
  // A filter may keep some of the suites from running.
  after(stop);

  return () => {
    suitesLeft++;
    before(async () => Object.assign(cluster, await (starting ??= start())));
    after(() => (--suitesLeft === 0 ? stop() : undefined));
    return cluster;
  };
}
