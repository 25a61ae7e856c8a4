import { Session } from "#dist/sdk/session.js";
import { serveHttp } from "#dist/gateway/http/server.js";
import { startCluster } from "../support/cluster.js";
import { Contract } from "./contract.js";
import { call, open, readEvents } from "./raw-http.js";

const zones = {
  name: "web",
  zones: { east: { nodes: 3 }, west: { nodes: 1 } },
  rttMs: { east: { west: 20 } },
  partitions: [
    { match: "roam*", nodeFailures: 0, placement: "manual" },
    { match: "*", placement: "manual" },
  ],
};

/** Gives a suite one cluster. `call` checks every answer against the OpenAPI description. */
export function useApi() {
  const closers = [];
  const api = {
    url: (node = "east-1") => api.cluster.testbed.httpUrl(node),
    later: (closer) => closers.push(closer),

    async call(method, path, { node, ...options } = {}) {
      const answer = await call(api.url(node), method, path, options);
      api.contract.check(method, path, answer, options.body);
      return answer;
    },

    async watch(path, { node, url = api.url(node), ...options } = {}) {
      const response = await open(url, "GET", path, options);
      api.later(() => response.destroy());
      api.contract.check("GET", path, { status: response.statusCode, headers: response.headers });
      return readEvents(response);
    },

    /** The same server in this process and in front of the same cluster, with other options than a testbed gives. */
    async serve(options, session = () => api.session) {
      const warnings = [];
      const logger = { info() {}, warn: (_, message) => warnings.push(message), error() {} };
      const as = (principal) => ({ node: "test", principal, session, ended: new AbortController().signal, close() {} });
      const openBackend = async () => ({ as, noteRefusal() {}, close() {} });
      const rejections = [];
      const served = {
        logger,
        openBackend,
        countRejection: (...labels) => rejections.push(labels.join(" ")),
        problem: () => null,
        isCutOff: () => false,
        scrape: async () => ({ contentType: "text/plain", body: "up 1\n" }),
      };
      const server = await serveHttp({ host: "127.0.0.1", port: 0, ...options }, served);
      api.later(() => server.close());
      return { url: `http://127.0.0.1:${server.address.port}`, warnings, rejections };
    },
  };

  before(async () => {
    api.cluster = await startCluster({ zones, delay: false });
    api.client = await api.cluster.connect("east");
    api.session = await Session.open(api.cluster.testbed.connectOptions("east"));
    api.contract = new Contract((await call(api.url(), "GET", "/v1/openapi.json")).json);
  });
  afterEach(() => Promise.all(closers.splice(0).map((closer) => closer())));
  after(async () => {
    await api.session?.close();
    await api.cluster?.stop();
  });
  return api;
}
