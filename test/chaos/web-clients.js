import { WebSocket } from "ws";
import { connect } from "#dist/web/index.js";
import { startWatcher } from "./watcher.js";
import { caller, runWorker } from "./workload.js";

/**
 * A client of `dpaxos/web` for each partition, with the URLs of one zone and tokens that end every few seconds. Its calls
 * join the same histories as the SDK's. Returns `run`, which makes calls until its signal aborts, `check` and `close`.
 */
export async function connectWebClients({ testbed, config, clients, partitions, recorder, timeoutMs }) {
  const connected = await Promise.all(
    partitions.map(async ({ name }, partitionIndex) => {
      const zoneIndex = partitionIndex % config.zones.length;
      const { name: zone, nodes } = config.zones[zoneIndex];
      const token = () => clients.get(zone).grant({ partition: name, access: "write", ttlMs: 20_000 });
      const client = await connect({ url: nodes.map((node) => testbed.httpUrl(node)), token, WebSocket, timeoutMs });
      return { name, client, place: { zoneIndex, zoneCount: config.zones.length, partitionIndex } };
    }),
  );
  const run = (random, signal) =>
    connected.map(({ name, client, place }) =>
      runWorker({ id: "web", call: caller(recorder, "web", client, name), ...place, random: random.fork(), signal }),
    );
  const { client } = connected.find(({ name }) => name === "follow");
  return {
    run,
    check: startWatcher({ client, name: "follow", recorder }),
    close: () => Promise.all(connected.map((each) => each.client.close())),
  };
}
