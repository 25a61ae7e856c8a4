import { startCluster } from "#dist/embedded/index.js";
import { until } from "../support/cluster.js";
import { connectRaw, portOf } from "./raw-connection.js";

/** Gives the enclosing `describe` an embedded cluster with Redis ports. Connections are closed after each test. */
export function useCluster(options = {}) {
  const connections = [];
  const fixture = {
    url: (node = fixture.cluster.nodes[0]) => fixture.cluster.redisUrl(node),
    port: (node) => portOf(fixture.url(node)),
    async connect(node) {
      const connection = await connectRaw(fixture.port(node));
      connections.push(connection);
      return connection;
    },
    /** A number from the node's `INFO`. */
    async info(field, node) {
      const connection = await connectRaw(fixture.port(node));
      const text = await connection.call("INFO");
      connection.close();
      return Number(new RegExp(`${field}:(\\d+)`).exec(text)[1]);
    },
    untilBlocked: (count, node) => until(async () => (await fixture.info("blocked_clients", node)) === count),
  };
  before(async () => {
    fixture.cluster = await startCluster({ redis: {}, ...options });
    for (const node of fixture.cluster.nodes) {
      const connection = await fixture.connect(node);
      const inZone = fixture.cluster.nodes.filter((other) => other.split("-")[0] === node.split("-")[0]);
      await until(async () => (await connection.call("CLUSTER", "SLOTS")).length === 1 + inZone.length);
    }
  });
  afterEach(() => connections.splice(0).forEach((connection) => connection.close()));
  after(() => fixture.cluster?.close());
  return fixture;
}
