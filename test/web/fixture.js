import WebSocket from "ws";
import { connect } from "dpaxos/web";
import { EmbeddedCluster } from "#dist/embedded/embedded-cluster.js";
import { openTemporaryDataRoot } from "#dist/embedded/data-root.js";
import { checkOptions } from "#dist/embedded/options.js";
import { openRelay } from "./relay.js";

const config = {
  name: "web",
  zones: { east: { nodes: 3 }, west: { nodes: 1 } },
  rttMs: { east: { west: 20 } },
  partitions: [{ match: "*", placement: "manual" }],
};

/** Gives a suite an embedded cluster with HTTP ports, and each test a partition of its own. */
export function useWeb() {
  const closers = [];
  let count = 0;
  let cluster, dataRoot;
  const web = {
    url: (node = "east-1") => cluster.node(node).httpUrl,
    async connect(options) {
      const client = await connect({ url: web.url(), WebSocket, ...options });
      closers.push(() => client.close());
      return client;
    },
    async open(options) {
      return (await web.connect(options)).partition(web.name);
    },
    async relay(node) {
      const relay = await openRelay(web.url(node));
      closers.push(relay.close);
      return relay;
    },
  };
  before(async () => {
    const { loggerOf, http, ...checked } = checkOptions({ config, http: {} });
    dataRoot = openTemporaryDataRoot();
    const optionsOfNode = (node) => ({ dataDir: dataRoot.dataDir(node), logger: loggerOf(node), http });
    cluster = new EmbeddedCluster({ config: checked.config, delay: false, optionsOfNode });
    await cluster.form();
    web.links = cluster.network.links;
    web.sdk = await cluster.connect("east", 20_000);
  });
  beforeEach(() => {
    web.name = `p${++count}`;
    web.direct = web.sdk.partition(web.name);
  });
  afterEach(() => Promise.all(closers.splice(0).map((closer) => closer())));
  after(() => cluster?.close().then(() => dataRoot.close()));
  return web;
}

/** The error with which a promise rejects. */
export function failureOf(promise) {
  return promise.then(
    (result) => Promise.reject(new Error(`it has succeeded with ${JSON.stringify(result)}`)),
    (error) => error,
  );
}

/** Reads a watch in the background, into `values`. `ended` gives its error, if it has one. */
export function collect(watch) {
  const values = [];
  const read = async () => {
    for await (const { entry } of watch) values.push(entry?.text());
  };
  return { values, ended: read().catch((error) => error) };
}
